"""What the nodes do that needs no ROS: their states, excitation, guards, storage and the design process."""
