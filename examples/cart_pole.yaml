# Gymnasium's cart-pole in MuJoCo: move the cart 0.6 m with the pole upright, and hold it there.
period: 0.04
states:
  - {name: cart, unit: m, topic: joint_states, type: sensor_msgs/msg/JointState, field: "position[cart]"}
  - {name: pole, unit: rad, topic: joint_states, type: sensor_msgs/msg/JointState, field: "position[pole]"}
  - {name: cart_speed, unit: m/s, topic: joint_states, type: sensor_msgs/msg/JointState, field: "velocity[cart]"}
  - {name: pole_speed, unit: rad/s, topic: joint_states, type: sensor_msgs/msg/JointState, field: "velocity[pole]"}
inputs:
  - {name: force, unit: hN, topic: commands, type: std_msgs/msg/Float64MultiArray, field: "data[0]", limits: [-3, 3]}
excitation:
  duration: 120
  amplitude: 0.05
  kind: white
  gain: [[0.15, 2.5, 0.25, 0.5]]
  set_point: 0
  set_point_range: [0.4, 0, 0, 0]
task:
  horizon: 75
  initial: {mean: [-0.3, 0, 0, 0], std: [0.02, 0.01, 0.02, 0.02]}
  target: {mean: [0.3, 0, 0, 0], std: [0.02, 0.01, 0.05, 0.05]}
