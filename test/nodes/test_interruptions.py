"""Emergency stops, obstacles, dropouts and Nav2, on real rclpy."""

import json
import time

import numpy as np
import pytest
from support.drivers import Base, TrajectoryArm, VelocityArm, set_time
from test_daily_use import CONFIG, Goals, launch_for_goals, mean_pose, prepare, settles, store_policy

from dust_ros import estimate, load_policy, load_project, read_recordings
from dust_ros.simulation.replay import replay, track_record

pytestmark = pytest.mark.ros
SAG = np.array([0.089, -0.04])


def status(rig):
    return rig.client.status["dust_controller"]


def twist(speed, yaw_rate):
    from geometry_msgs.msg import Twist, Vector3

    return Twist(linear=Vector3(x=float(speed)), angular=Vector3(z=float(yaw_rate)))


def stamped(rig, speed, yaw_rate, ahead=0.0):
    from geometry_msgs.msg import TwistStamped

    message = TwistStamped(twist=twist(speed, yaw_rate))
    set_time(message.header.stamp, rig.client.node.get_clock().now().nanoseconds + round(ahead * 1e9))
    return message


def tracking_base(rig, changes=None):
    """A base under a controller that is tracking, and the list of the twists that it is sent."""
    from geometry_msgs.msg import Twist

    base = prepare(rig, "follow-cmd-vel", Base, changes)
    store_policy(rig)
    wanted = []
    rig.play(Twist, "cmd_vel", lambda: [twist(*speeds) for speeds in wanted], 0.05)
    rig.launch("controller")
    rig.start("controller")
    rig.reaches("controller", "holding")
    return base, wanted


def sagging_arm(rig, noise=1e-4):
    """An arm with an experiment and a policy in the rig's storage."""
    changes = {"control.state_timeout": 1, "control.max_deviation": 20, "task.initial": {"mean": 0, "std": 0.005}}
    slow = {f"inputs.{j}.max_rate": 0.25 for j in (0, 1)}
    rig.configure(changes | slow, load_project(CONFIG / "trajectory-arm.yaml"))
    arms = [TrajectoryArm(sag=SAG), TrajectoryArm(sag=SAG)]
    arms[0].noise = 1e-4
    arms[1].noise = noise
    waves = np.sin(np.arange(1000)[:, None] * [0.021, 0.029]) * 0.35 + np.random.default_rng(0).normal(
        0, 0.01, (1000, 2)
    )
    arms[0].record(rig.project, lambda step, _: SAG + waves[step], 1000, rig.storage.recordings / "experiment.csv")
    store_policy(rig)
    return arms[1].run_in_real_time(rig)


def settled_pose(rig, arm):
    """Where the arm comes to rest, once nothing more is sent."""
    began = arm.time
    rig.wait(lambda: arm.time > began + 0.4 and np.abs(arm.speed).max() < 1e-4, "the arm to rest")
    return arm.pose.copy()


@pytest.mark.parametrize("noise", [0.0, 0.001], ids=["exact", "noisy"])
def test_a_base_whose_motors_go_off_ends_in_a_fault_that_is_no_evidence(rig, noise):
    base, wanted = tracking_base(rig)
    base.noise = noise
    wanted[:] = [(0.12, 0)]
    settles(rig, base, [0.12, 0], [0.006, 0.02])
    base.is_stopped = True
    mean_pose(rig, base, 4)
    wanted[:] = [(0, 0)]
    ended = rig.reaches("controller", "fault")
    assert "is not responding" in ended["reason"]
    assert "frozen" not in ended["reason"]
    assert ended["track_record"]["runs"] == 0
    rig.wait(lambda: not base.received[-1].any(), "the safe command")


@pytest.mark.parametrize("noise", [0.0, 1e-4], ids=["exact", "noisy"])
def test_protective_stops_leave_an_arm_where_it_is_and_lock_nobody_out(rig, noise):
    arm = sagging_arm(rig, noise)
    rig.launch("controller")
    for _ in range(3):
        arm.place_at([0, 0])
        rig.start("controller")
        rig.wait(lambda: arm.pose[0] > 0.04, "the arm to be on its way")
        arm.is_stopped = True
        held_at = arm.pose.copy()
        sent = len(arm.received)
        assert "is not responding" in rig.reaches("controller", "fault")["reason"]
        rig.wait(lambda: np.ptp(arm.received[-5:], axis=0).max() == 0, "the safe commands")
        if not noise:  # then the sensor may be frozen instead, and the arm be at its last command
            assert np.abs(np.diff(arm.received[sent:], axis=0)).max() < 0.02
        arm.is_stopped = False
        assert settled_pose(rig, arm) == pytest.approx(held_at, abs=0.015)
    assert status(rig)["track_record"]["runs"] == 0

    recording = read_recordings(rig.project, rig.storage.recordings)
    assert [len(episode) for episode in estimate(rig.project, recording).recording.episodes] == [1000]
    policy = load_policy(rig.storage.policy_files()[0])
    runs = replay(rig.project, policy, recording)
    assert sum(run.is_dismissed for run in runs) == 3
    assert track_record(rig.project, policy, runs).runs == 0


def test_a_servo_that_sags_drops_neither_at_a_start_nor_at_any_stop(rig):
    arm = sagging_arm(rig)
    rig.launch("controller")
    rig.launch("logger")
    rig.start("controller")
    rig.reaches("controller", "holding")
    assert arm.received[0] == pytest.approx(SAG, abs=0.02)
    settles(rig, arm, [0.2, -0.15], 0.01)
    for _ in range(3):
        pose = arm.pose.copy()
        rig.client.require("dust/stop")
        assert settled_pose(rig, arm) == pytest.approx(pose, abs=0.003)

    sent = len(arm.received)
    rig.start("logger")
    rig.wait(lambda: len(arm.received) > sent + 60, "the experiment")
    assert arm.received[sent] == pytest.approx(pose + SAG, abs=0.02)
    rig.client.require("dust/stop")
    rig.wait(lambda: np.ptp(arm.received[-5:], axis=0).max() == 0, "the safe commands")
    assert settled_pose(rig, arm) == pytest.approx(arm.received[-6] - SAG, abs=0.04)


def test_an_arm_that_is_moved_just_after_a_stop_stays_there_at_the_next(rig):
    arm = sagging_arm(rig)
    rig.launch("controller")
    rig.start("controller")
    rig.reaches("controller", "holding")
    settles(rig, arm, [0.2, -0.15], 0.01)
    rig.client.require("dust/stop")
    began = arm.time
    arm.head_for(np.array([-0.2, 0.25]) + SAG, 0.4)
    rig.wait(lambda: arm.time > began + 2, "the node to have ceased following")
    rig.client.require("dust/stop")
    assert settled_pose(rig, arm) == pytest.approx([-0.2, 0.25], abs=0.01)


def test_an_experiment_keeps_its_data_up_to_where_the_robot_stopped(rig):
    rig.configure({"control.state_timeout": 1}, load_project(CONFIG / "arm.yaml"))
    arm = VelocityArm().run_in_real_time(rig)
    rig.launch("logger")
    rig.start("logger")
    rig.wait(lambda: len(arm.received) > 80, "the experiment")
    arm.is_stopped = True
    stopped_at = len(arm.received)
    assert "is not responding" in rig.reaches("logger", "fault")["reason"]
    kept = sum(map(len, read_recordings(rig.project, rig.storage.recordings).episodes))
    assert stopped_at - 40 < kept <= stopped_at


def test_dismissing_the_runs_that_contradicted_a_certificate_restores_it_and_its_data(rig):
    task = {"task.horizon": 8, "task.target": {"mean": [0.15, 0.6], "std": [0.012, 0.05]}}
    base = prepare(rig, "differential-drive", Base, task | {"inputs.0.limits": [-0.4, 0.4], "inputs.1.limits": [-2, 2]})
    store_policy(rig)
    controller = rig.launch("controller")
    rig.wait(lambda: "track_record" in status(rig), "the policy")
    assert "no run that could be dismissed" in rig.call("dust_controller/dismiss_run").message

    base.gain = 0.3
    while not status(rig)["track_record"]["contradicted"]:
        before = status(rig)["track_record"]["runs"]
        assert before < 9
        rig.wait(lambda: np.abs(base.pose).max() < 0.005, "the base to stand")
        rig.start("controller")
        rig.wait(lambda before=before: status(rig)["track_record"]["runs"] > before, "the run to end")
        rig.call("dust_controller/stop")
    runs = status(rig)["track_record"]["runs"]
    assert "dismiss_run" in rig.refuses("controller", "contradict its certificate")

    for _ in range(runs):  # each by a new node, which knows only what is on the disk
        assert "-run. Track record" in rig.client.require("dust_controller/dismiss_run")
        controller.terminate()
        controller.wait()
        rig.client.status["dust_controller"] = {}
        controller = rig.launch("controller")
        rig.wait(lambda: "track_record" in status(rig), "the record")
    assert status(rig)["track_record"]["runs"] == 0
    fitted = estimate(rig.project, read_recordings(rig.project, rig.storage.recordings))
    assert [len(episode) for episode in fitted.recording.episodes] == [1000]
    base.gain = 1.0
    rig.start("controller")
    assert "Stop it first" in rig.call("dust_controller/dismiss_run").message


def test_twists_count_with_a_stamp_or_without_and_one_beyond_the_range_keeps_its_curvature(rig):
    import rclpy
    from geometry_msgs.msg import TwistStamped

    base, wanted = tracking_base(rig)
    reports = rig.diagnostics("controller")
    context = rclpy.Context()  # Fast DDS allows a context only one type for each topic
    context.init(args=[], initialize_logging=False)
    rig.stack.callback(context.try_shutdown)
    nav2 = rclpy.create_node("nav2", context=context, namespace=rig.namespace)
    rig.stack.callback(nav2.destroy_node)
    publisher = nav2.create_publisher(TwistStamped, "cmd_vel", 10)
    timer = rig.client.node.create_timer(0.05, lambda: publisher.publish(stamped(rig, 0.5, 0.5)))
    settles(rig, base, [0.15, 0.15], [0.006, 0.015])
    rig.wait(lambda: status(rig)["clipped"] and reports() and reports()[-1]["level"] == 1, "the report of clipping")
    assert status(rig)["set_point"] == pytest.approx([0.15, 0.15])
    assert status(rig)["asked_set_point"] == [0.5, 0.5]

    timer.cancel()
    wanted[:] = [(-0.1, 0.2)]
    settles(rig, base, [-0.1, 0.2], [0.006, 0.015])
    rig.wait(lambda: not status(rig)["clipped"], "the report to end")


def test_a_sender_with_a_fast_clock_mutes_no_other_and_old_set_points_are_reported(rig):
    from geometry_msgs.msg import TwistStamped

    base = prepare(rig, "follow-cmd-vel", Base)
    store_policy(rig)
    wanted = []
    rig.play(TwistStamped, "cmd_vel", lambda: [stamped(rig, *message) for message in wanted], 0.05)
    rig.launch("controller")
    assert "TwistStamped" not in rig.start("controller")
    rig.reaches("controller", "holding")
    for speed, ahead in [(0.1, 1.0), (-0.1, 0.0), (0.05, -5.0)]:
        wanted[:] = [(speed, 0, ahead)]
        settles(rig, base, [speed, 0], [0.006, 0.015])
        if ahead >= 0:
            assert status(rig)["dropped_set_points"] == 0
    assert status(rig)["dropped_set_points"] > 5, "a slow clock passes for a delay until its offset is learnt"
    assert "s old, so it is dropped" in (rig.folder / "log").read_text()


def test_start_names_the_ends_of_its_topics_that_cannot_match(rig):
    from rclpy.qos import qos_profile_sensor_data
    from std_msgs.msg import Float64, Float64MultiArray

    from dust_ros.nodes.base import LATCHED

    base = prepare(rig, "follow-cmd-vel", Base)
    store_policy(rig)
    node = rig.client.node
    node.create_publisher(Float64, "cmd_vel", 1)
    node.create_publisher(Float64MultiArray, "dust/goal", qos_profile_sensor_data)
    node.create_subscription(*base.commands(), lambda _: None, LATCHED)
    rig.launch("controller")
    name = node.get_fully_qualified_name()
    ours = f"{rig.namespace}/dust_controller"
    expected = [
        f"{name} publishes std_msgs/msg/Float64 on {rig.namespace}/cmd_vel, but {ours} takes geometry_msgs/msg/Twist.",
        f"{name} publishes on {rig.namespace}/dust/goal cannot match that of {ours} (Best effort",
        f"{ours} publishes on {rig.namespace}/diff_drive_controller/cmd_vel cannot match that of {name} (Volatile",
    ]
    rig.wait(lambda: all(words in rig.start("controller") for words in expected), "the warnings")
    assert rig.start("controller").count("Warning") == 3


def test_a_start_without_a_state_names_a_publisher_of_the_wrong_type(rig):
    from std_msgs.msg import Float64

    rig.play(Float64, "joint_states", lambda: [Float64()])
    rig.launch("logger")
    assert "is missing" in rig.refuses("logger", f"publishes std_msgs/msg/Float64 on {rig.namespace}/joint_states")


def cut_off(base):
    """Drop the base's readings, and give the function that restores them."""
    base.publish = base.advance
    return lambda: vars(base).pop("publish")


def test_tracking_pauses_for_a_dropout_or_another_sender_and_resumes_but_never_after_a_stop(rig):
    base, wanted = tracking_base(rig, {"control.resume_within": 30, "control.state_timeout": 0.5})
    wanted[:] = [(0.12, 0.3)]
    settles(rig, base, [0.12, 0.3], [0.006, 0.02])

    restore = cut_off(base)
    assert "is stale" in rig.reaches("controller", "paused")["reason"]
    rig.wait(lambda: np.abs(base.pose).max() < 0.002, "the base to stand")
    sent = len(base.received)
    restore()
    rig.reaches("controller", "holding")
    settles(rig, base, [0.12, 0.3], [0.006, 0.02])
    assert np.abs(np.diff(base.received[sent - 1 :], axis=0))[:, 0].max() < 0.08

    kind, topic = base.commands()
    joystick = rig.play(kind, topic, lambda: [stamped(rig, 0, 0)], 0.05)
    assert "Another publisher" in rig.reaches("controller", "paused")["reason"]
    joystick.cancel()
    rig.reaches("controller", "holding")
    settles(rig, base, [0.12, 0.3], [0.006, 0.02])
    assert status(rig)["track_record"]["within_target"] == 1

    restore = cut_off(base)
    rig.reaches("controller", "paused")
    rig.client.require("dust/stop")
    rig.reaches("controller", "idle")
    restore()
    began = base.time
    rig.wait(lambda: base.time > began + 1.5, "time in which it could resume")
    assert status(rig)["state"] == "idle"
    assert not base.received[-1].any()


@pytest.mark.parametrize("resume_within", [None, 0.5])
def test_a_dropout_that_does_not_clear_in_time_is_a_fault(rig, resume_within):
    from std_msgs.msg import String

    base, _ = tracking_base(rig, {"control.resume_within": resume_within})
    statuses = rig.hear(String, "dust_controller/status")
    rig.wait(lambda: statuses, "a status")
    cut_off(base)
    assert "is stale" in rig.reaches("controller", "fault")["reason"]
    assert any(json.loads(message.data)["state"] == "paused" for message in statuses) == bool(resume_within)


def test_a_burst_of_goals_asks_for_a_plan_for_the_last_and_for_few_others(rig):
    from std_msgs.msg import String

    changes = {"control.follow_goals": True, "task.target.mean": [0.05, 0], "task.horizon": 30}
    arm = prepare(rig, "arm", VelocityArm, changes)
    launch_for_goals(rig)
    goals = Goals(rig, 200)
    requests = rig.hear(String, "dust/goal/request")
    rig.start("controller")
    rig.reaches("controller", "holding")
    rig.wait(goals.publisher.get_subscription_count, "the controller to listen")
    began = time.monotonic()
    for number in range(100):
        goals.publisher.publish(goals.message(number / 1000, 0.1))
        rig.client.idle(0.002)
    goals.verdict("certified", "has switched", [0.099, 0.1])
    print(f"The last goal waited {time.monotonic() - began:.2f} s.")
    rig.wait(lambda: status(rig).get("final_state", [0, 0])[1] > 0.05, "the end of the plan to the goal")
    rig.reaches("controller", "holding")
    settles(rig, arm, [0.099, 0.1], 0.01)
    assert sum('"recordings"' in message.data for message in requests) < 20
