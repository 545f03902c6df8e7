"""States that are looked up by name or by index, on live topics."""

import pytest

from dust_ros.live.guards import ReadingFault
from dust_ros.project.signals import State

pytestmark = pytest.mark.ros


def listen(rig, topic, kind, *fields):
    from dust_ros.nodes.sensors import Sensors

    return Sensors(rig.client.node, [State(field, topic, kind, field) for field in fields])


def test_entries_are_found_by_any_names_at_any_depth(rig):
    from geometry_msgs.msg import Transform, Vector3
    from sensor_msgs.msg import ChannelFloat32, JointState, MultiDOFJointState, PointCloud
    from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

    def bodies():
        for names in (["robot/cart", "b"], ["b", "robot/cart"]):
            placed = [Transform(translation=Vector3(x=float(len(name)))) for name in names]
            yield MultiDOFJointState(joint_names=names, transforms=placed)

    def channels():
        for name, value in {"heat": 3.0, "range": 4.0}.items():
            yield PointCloud(channels=[ChannelFloat32(name=name, values=[value])])

    points = [JointTrajectoryPoint(positions=[5.0, 6.0])]
    rig.play(MultiDOFJointState, "bodies", bodies)
    rig.play(PointCloud, "cloud", channels)
    rig.play(JointTrajectory, "goal", lambda: [JointTrajectory(joint_names=["a", "b"], points=points)])
    rig.play(JointState, "joints", lambda: [JointState(name=["1", "2"], position=[7.0, 8.0])])
    sensors = [
        listen(rig, "bodies", "sensor_msgs/msg/MultiDOFJointState", "transforms[robot/cart].translation.x"),
        listen(rig, "cloud", "sensor_msgs/msg/PointCloud", "channels[heat].values[0]", "channels[range].values[0]"),
        listen(rig, "goal", "trajectory_msgs/msg/JointTrajectory", "points[0].positions[b]"),
        listen(rig, "joints", "sensor_msgs/msg/JointState", 'position["1"]', "position[0]"),
    ]
    expected = [[10], [3, 4], [6], [7, 7]]
    rig.wait(lambda: [own.sample().values.tolist() for own in sensors] == expected, "every value")
    assert [len(own.lags) for own in sensors] == [1, 2, 1, 2]


def test_an_index_into_entries_that_carry_changing_names_loses_its_value(rig):
    from sensor_msgs.msg import ChannelFloat32, PointCloud

    channel = ChannelFloat32(name="heat", values=[3.0])
    rig.play(PointCloud, "cloud", lambda: [PointCloud(channels=[channel])])
    sensors = listen(rig, "cloud", "sensor_msgs/msg/PointCloud", "channels[0].values[0]")
    rig.wait(lambda: sensors.sample().values[0] == 3, "the value")
    channel.name = "range"
    rig.wait(lambda: sensors.sample().ages[0] == float("inf"), "the refusal")
    with pytest.raises(ReadingFault, match="'heat' in one message and 'range' in another"):
        _ = sensors.lags


def play_joints(rig, names):
    from sensor_msgs.msg import JointState

    rig.play(JointState, "joint_states", lambda: [JointState(name=names, position=[0.0, 0.0])])
    rig.configure({"states.0.field": "position[0]", "states.1.field": "position[1]"})
    rig.launch("logger")


def test_joints_that_swap_under_their_indices_bring_the_safe_command_and_a_fault(rig):
    names = ["x", "y"]
    play_joints(rig, names)
    rig.drive("logger")
    names.reverse()
    rig.stops()
    assert "position[0] is 'x' in one message and 'y' in another" in rig.reaches("logger", "fault")["reason"]
    names.reverse()
    rig.refuses("logger", "mixes signals")


def test_an_index_that_is_another_joint_s_name_keeps_a_node_from_starting(rig):
    play_joints(rig, ["1", "2"])
    assert 'Write position["1"]' in rig.refuses("logger", "is ambiguous")
    assert rig.commands == []
