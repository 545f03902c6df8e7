# A base on two wheels in MuJoCo: drive to a pose that lies ahead and to the left. It ends at rest, with no holding law.
period: 0.1
states:
  - {name: x, unit: m, topic: joint_states, type: sensor_msgs/msg/JointState, field: "position[x]"}
  - {name: y, unit: m, topic: joint_states, type: sensor_msgs/msg/JointState, field: "position[y]"}
  - {name: heading, unit: rad, angle: true, topic: joint_states, type: sensor_msgs/msg/JointState, field: "position[heading]"}
inputs:
  - {name: speed, unit: m/s, topic: commands, type: std_msgs/msg/Float64MultiArray, field: "data[0]", limits: [-0.5, 0.5]}
  - {name: turn, unit: rad/s, topic: commands, type: std_msgs/msg/Float64MultiArray, field: "data[1]", limits: [-1.5, 1.5]}
excitation:
  duration: 400
  amplitude: [0.35, 1]
  hold: 16
  gain: [[-0.15, 0, 0], [0, 0, -0.5]]  # nothing can keep y in hand, so give the base room to wander sideways
  set_point: [0.5, 0, 0]
task:
  horizon: 60
  initial: {mean: [0, 0, 0], std: [0.02, 0.02, 0.03]}
  target: {mean: [1, 0.4, 0], std: [0.03, 0.03, 0.06], tolerance: [0.05, 0.05, 0.08]}
