# A base on diff_drive_controller: from rest to a steady left turn. Give it a few metres of free floor.
# Before Jazzy, an unstamped topic takes geometry_msgs/msg/Twist with the fields linear.x and angular.z.
period: 0.1
states:  # velocities; examples/wheeled_base.yaml drives to a pose
  - name: speed
    unit: m/s
    topic: diff_drive_controller/odom
    type: nav_msgs/msg/Odometry
    field: twist.twist.linear.x
    limits: [-0.4, 0.4]  # violating a limit stops the robot
  - name: yaw_rate
    unit: rad/s
    topic: diff_drive_controller/odom
    type: nav_msgs/msg/Odometry
    field: twist.twist.angular.z
    limits: [-2.0, 2.0]
inputs:
  - name: speed_command
    topic: diff_drive_controller/cmd_vel
    type: geometry_msgs/msg/TwistStamped
    field: twist.linear.x
    limits: [-0.2, 0.2]
  - name: turn_command
    topic: diff_drive_controller/cmd_vel
    type: geometry_msgs/msg/TwistStamped
    field: twist.angular.z
    limits: [-1.0, 1.0]
recording: {command_timeout: 0.5}  # the controller's cmd_vel_timeout
excitation: {duration: 60, amplitude: [0.12, 0.5]}  # stay below the base's acceleration limits
task:
  horizon: 20
  initial: {mean: [0, 0], std: [0.02, 0.1]}
  target: {mean: [0.1, 0.3], std: [0.03, 0.2]}
