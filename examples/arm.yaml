# Gymnasium's two-link arm in MuJoCo: from one pose to another. A command of 1 is 200 N m.
period: 0.04
states:
  - {name: shoulder, unit: rad, topic: joint_states, type: sensor_msgs/msg/JointState, field: "position[shoulder]"}
  - {name: elbow, unit: rad, topic: joint_states, type: sensor_msgs/msg/JointState, field: "position[elbow]"}
  - {name: shoulder_speed, unit: rad/s, topic: joint_states, type: sensor_msgs/msg/JointState, field: "velocity[shoulder]"}
  - {name: elbow_speed, unit: rad/s, topic: joint_states, type: sensor_msgs/msg/JointState, field: "velocity[elbow]"}
inputs:
  - {name: shoulder_motor, topic: commands, type: std_msgs/msg/Float64MultiArray, field: "data[0]", limits: [-1, 1]}
  - {name: elbow_motor, topic: commands, type: std_msgs/msg/Float64MultiArray, field: "data[1]", limits: [-1, 1]}
excitation:
  duration: 120
  amplitude: 0.01
  kind: white
  gain: [[-0.02, 0, -0.01, 0], [0, -0.02, 0, -0.01]]
  set_point: 0
  set_point_range: [0.8, 0.8, 0, 0]
task:
  horizon: 50
  initial: {mean: [-0.5, 0.5, 0, 0], std: [0.05, 0.05, 0.02, 0.02]}
  target: {mean: [0.5, -0.5, 0, 0], std: [0.02, 0.02, 0.05, 0.05]}
