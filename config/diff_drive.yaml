# A differential-drive base on diff_drive_controller: from rest to a steady speed, straight ahead.
# The states are the two velocities, since the pose of a base that turns is not linear in its commands.
# The experiment drives the base about at random, so give it room. Topics without a slash follow the namespace.
period: 0.05
states:
  - name: speed
    unit: m/s
    topic: diff_drive_controller/odom
    type: nav_msgs/msg/Odometry
    field: twist.twist.linear.x
  - name: turn_rate
    unit: rad/s
    topic: diff_drive_controller/odom
    type: nav_msgs/msg/Odometry
    field: twist.twist.angular.z
inputs:
  - name: speed_command
    unit: m/s
    topic: diff_drive_controller/cmd_vel
    type: geometry_msgs/msg/TwistStamped
    field: twist.linear.x
    limits: [-0.3, 0.3]   # no command ever passes these
  - name: turn_command
    unit: rad/s
    topic: diff_drive_controller/cmd_vel
    type: geometry_msgs/msg/TwistStamped
    field: twist.angular.z
    limits: [-1.0, 1.0]
recording:
  command_timeout: 0.5    # the base's cmd_vel_timeout
excitation:
  duration: 60
  amplitude: [0.15, 0.5]  # cover the move, but stay under the base's acceleration limits
task:
  horizon: 30
  initial: {mean: [0, 0], std: [0.01, 0.02]}
  # The base keeps this speed after the horizon, until dust_controller/stop.
  target: {mean: [0.15, 0], std: [0.02, 0.05]}
control:
  state_timeout: 0.2      # with no odometry for this long, the base is told to stop
