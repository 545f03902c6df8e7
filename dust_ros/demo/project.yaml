# The simulated boat of `dust-ros demo`. Waves push it about, a current carries it, and its thrusters are askew.
period: 0.1
states:
  - {name: east, unit: m, topic: joint_states, type: sensor_msgs/msg/JointState, field: "position[east]"}
  - {name: north, unit: m, topic: joint_states, type: sensor_msgs/msg/JointState, field: "position[north]"}
inputs:
  - {name: surge, unit: m/s, topic: commands, type: std_msgs/msg/Float64MultiArray, field: "data[0]", limits: [-3, 3]}
  - {name: sway, unit: m/s, topic: commands, type: std_msgs/msg/Float64MultiArray, field: "data[1]", limits: [-3, 3]}
excitation: {duration: 20, amplitude: [1.2, 1.2]}
task:
  horizon: 12
  initial: {mean: [-0.5, -0.3], std: [0.12, 0.12]}
  target: {mean: [0.4, 0.3], std: [0.06, 0.06], tolerance: [0.1, 0.1]}
  state_cost: 0   # spend the least effort that meets the target
control: {state_timeout: 2.0}
