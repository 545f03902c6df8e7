# A three-joint arm in MuJoCo, under gravity and with joint friction. Only its angles are measured, with noise of
# 1 mrad. From hanging straight down, lift the shoulder by a radian under torque control, and hold the pose.
period: 0.03
states:
  - {name: shoulder, unit: rad, topic: joint_states, type: sensor_msgs/msg/JointState, field: "position[shoulder]"}
  - {name: elbow, unit: rad, topic: joint_states, type: sensor_msgs/msg/JointState, field: "position[elbow]"}
  - {name: wrist, unit: rad, topic: joint_states, type: sensor_msgs/msg/JointState, field: "position[wrist]"}
inputs:
  - {name: shoulder_torque, unit: N m, topic: commands, type: std_msgs/msg/Float64MultiArray, field: "data[0]", limits: [-20, 20]}
  - {name: elbow_torque, unit: N m, topic: commands, type: std_msgs/msg/Float64MultiArray, field: "data[1]", limits: [-10, 10]}
  - {name: wrist_torque, unit: N m, topic: commands, type: std_msgs/msg/Float64MultiArray, field: "data[2]", limits: [-4, 4]}
excitation:
  duration: 180
  amplitude: [2.5, 1.2, 0.4]
  hold: 6
  gain: [[-8, 0, 0], [0, -4, 0], [0, 0, -1.5]]
  set_point: [1, 0.7, 0.3]  # the arm sags below it
  set_point_range: [1.4, 1.2, 1]
  set_point_hold: 2
task:
  horizon: 70
  initial: {mean: [0, 0, 0], std: 0.01}
  target: {mean: [1, 0.5, 0.5], std: 0.02, tolerance: 0.03}
