# Two joints on joint_trajectory_controller, which most arms run by default. List every joint of the controller, unless
# its allow_partial_joints_goal is set. The experiment moves each joint by up to 0.3 rad about the pose that it finds.
period: 0.05
states:
  - name: shoulder
    unit: rad
    topic: joint_states
    type: sensor_msgs/msg/JointState
    field: position[shoulder_joint]
    limits: [-2.0, 2.0]  # violating a limit stops the robot
  - name: elbow
    unit: rad
    topic: joint_states
    type: sensor_msgs/msg/JointState
    field: position[elbow_joint]
    limits: [-2.0, 2.0]
inputs:
  - name: shoulder_goal
    unit: rad
    topic: joint_trajectory_controller/joint_trajectory
    type: trajectory_msgs/msg/JointTrajectory
    field: points[0].positions[shoulder_joint]
    position_of: shoulder  # so that the safe command means "stay here"
    limits: [-1.8, 1.8]
    max_rate: 1.0  # rad/s
  - name: elbow_goal
    unit: rad
    topic: joint_trajectory_controller/joint_trajectory
    type: trajectory_msgs/msg/JointTrajectory
    field: points[0].positions[elbow_joint]
    position_of: elbow
    limits: [-1.8, 1.8]
    max_rate: 1.0
excitation: {duration: 60, amplitude: 0.3, hold: 24}
task:
  horizon: 40
  initial: measured
  target: {mean: [0.2, -0.15], std: [0.01, 0.01]}  # within the experiment's reach of the pose that it started from
