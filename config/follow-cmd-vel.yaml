# A base on diff_drive_controller that follows cmd_vel, from Nav2 or a joystick, whatever it carries or drives on.
# Give the experiment a few metres of free floor.
# cmd_vel may be stamped or not. Set Nav2's limits to the ranges below, or its twists are scaled down to them.
period: 0.1
states:
  - name: speed
    unit: m/s
    topic: diff_drive_controller/odom
    type: nav_msgs/msg/Odometry
    field: twist.twist.linear.x
    limits: [-0.45, 0.45]  # violating a limit stops the robot
  - name: yaw_rate
    unit: rad/s
    topic: diff_drive_controller/odom
    type: nav_msgs/msg/Odometry
    field: twist.twist.angular.z
    limits: [-2.0, 2.0]
inputs:
  - name: speed_command
    unit: m/s
    topic: diff_drive_controller/cmd_vel
    type: geometry_msgs/msg/TwistStamped
    field: twist.linear.x
    limits: [-0.3, 0.3]
  - name: turn_command
    unit: rad/s
    topic: diff_drive_controller/cmd_vel
    type: geometry_msgs/msg/TwistStamped
    field: twist.angular.z
    limits: [-1.2, 1.2]
recording: {command_timeout: 0.5}  # the controller's cmd_vel_timeout
excitation: {duration: 60, amplitude: [0.25, 1.0]}  # wider than the set points, to leave room for a load
task:  # stand still; that is where the robot returns to when the set points end
  horizon: 5
  initial: {mean: [0, 0], std: [0.01, 0.05]}
  target: {mean: [0, 0], std: [0.02, 0.08]}
tracking:
  set_points:
    - {state: speed, range: [-0.15, 0.15], max_rate: 0.4, topic: cmd_vel, type: geometry_msgs/msg/Twist, field: linear.x}
    - {state: yaw_rate, range: [-0.6, 0.6], max_rate: 1.5, topic: cmd_vel, type: geometry_msgs/msg/Twist, field: angular.z}
  timeout: 0.5
