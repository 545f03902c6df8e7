"""What the nodes do that needs no ROS: excitation, guards, storage and the design process."""
