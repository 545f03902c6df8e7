# Two joints on ros2_control's forward command controller, commanded in velocity, so that 0 is safe.
# That controller has no timeout: if a node is killed, its last command acts for ever. Add a watchdog.
# For an arm that takes positions, begin from trajectory-arm.yaml.
period: 0.05
states:
  - name: shoulder
    unit: rad
    topic: joint_states
    type: sensor_msgs/msg/JointState
    field: position[shoulder_joint]  # by name, since the order may change
    limits: [-1.2, 1.2]  # violating a limit stops the robot
  - name: elbow
    unit: rad
    topic: joint_states
    type: sensor_msgs/msg/JointState
    field: position[elbow_joint]
    limits: [-1.2, 1.2]
inputs:  # in the order of the controller's joints, and all of them
  - name: shoulder_speed
    topic: forward_velocity_controller/commands
    type: std_msgs/msg/Float64MultiArray
    field: data[0]
    limits: [-0.5, 0.5]
  - name: elbow_speed
    topic: forward_velocity_controller/commands
    type: std_msgs/msg/Float64MultiArray
    field: data[1]
    limits: [-0.5, 0.5]
excitation:
  duration: 60
  amplitude: 0.15
  gain: [[-0.7, 0], [0, -0.7]]  # keeps the joints from wandering
  set_point: [0, 0]
  set_point_range: 0.45  # the experiment must cover the move, and the joints lag their set points
task:
  horizon: 40
  initial: measured
  target: {mean: [0.3, -0.2], std: [0.01, 0.01]}
