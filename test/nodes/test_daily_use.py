"""Set points, loads, goals and the track record, on real rclpy."""

import signal
from pathlib import Path

import numpy as np
import pytest
from support.drivers import Base, Simulation, VelocityArm

from dust_ros import design, load_policy, load_project, read_recordings
from dust_ros.cli import main
from dust_ros.policy import policy_to_json
from dust_ros.simulation.replay import replay

pytestmark = pytest.mark.ros
CONFIG = Path(__file__).resolve().parents[2] / "config"


def prepare(rig, name, robot, changes=None):
    """Configure the rig with an experiment, and give another robot of that kind, which runs in real time."""
    configure_with_experiment(rig, name, robot, changes)
    return robot().run_in_real_time(rig)


def configure_with_experiment(rig, name, robot, changes):
    # Generous guards, since the robot runs in this busy process, and its experiment did not.
    guards = {"control.state_timeout": 1, "control.max_deviation": 20}
    rig.configure(guards | (changes or {}), load_project(CONFIG / f"{name}.yaml"))
    record_experiment(rig, robot(), "experiment.csv")


def record_experiment(rig, robot, name, amplitude=(0.25, 1.0)):
    levels = np.random.default_rng(0).uniform(-1, 1, (300, 2))

    def command(step, reading):
        if isinstance(robot, Base):
            return levels[step // 6] * amplitude
        return np.clip(1.5 * (0.6 * levels[-1 - step // 40] - reading) + 0.2 * levels[step // 4], -0.5, 0.5)

    robot.record(rig.project, command, 1000, rig.storage.recordings / name)


def store_policy(rig):
    policy = design(rig.project, read_recordings(rig.project, rig.storage.recordings))
    assert policy.certificate.certified
    return rig.storage.add_policy(policy_to_json(policy))


def mean_pose(rig, robot, steps):
    """The robot's true state, averaged over its next so many commands."""
    poses = []
    for count in range(len(robot.received) + 1, len(robot.received) + steps + 1):
        rig.wait(lambda count=count: len(robot.received) >= count, "a command", 10)
        poses.append(robot.pose.copy())
    return np.mean(poses, axis=0)


def settles(rig, robot, aim, within):
    rig.wait(lambda: (np.abs(mean_pose(rig, robot, 8) - aim) < within).all(), f"the robot to settle at {aim}", 30)
    assert rig.client.status["dust_controller"]["state"] == "holding"


class Goals:
    def __init__(self, rig, qos=10):
        from std_msgs.msg import Float64MultiArray

        self._rig = rig
        self._kind = Float64MultiArray
        self.publisher = rig.client.node.create_publisher(Float64MultiArray, "dust/goal", qos)

    def send(self, *values):
        self._rig.wait(self.publisher.get_subscription_count, "the controller to listen")
        self.publisher.publish(self.message(*values))

    def message(self, *values):
        return self._kind(data=[float(value) for value in values])

    def verdict(self, verdict, reason="", goal=None):
        def is_given():
            status = self._rig.client.status["dust_designer"]
            return status.get("verdict") == verdict and reason in status["reason"] and goal in (None, status["goal"])

        try:
            self._rig.wait(is_given, f"the goal to be {verdict}: {reason}", 40)
        finally:
            print(self._rig.client.status)

    def reach(self, *values):
        self.send(*values)
        self.verdict("certified", "has switched", list(values))


def launch_for_goals(rig, **parameters):
    designer = rig.launch("designer", **parameters)
    rig.launch("controller", **parameters)
    rig.client.require("dust_designer/design")
    requests = f"{rig.namespace}/dust/goal/request"
    rig.wait(lambda: rig.client.node.count_publishers(requests), "the controller")
    return designer


def test_a_base_follows_twists_rejects_a_load_and_stops_at_their_timeout(rig, capsys):
    from geometry_msgs.msg import Twist, Vector3

    base = prepare(rig, "follow-cmd-vel", Base)
    file = store_policy(rig)
    wanted = []
    rig.play(Twist, "cmd_vel", lambda: [Twist(linear=Vector3(x=v), angular=Vector3(z=w)) for v, w in wanted], 0.05)
    rig.launch("controller")
    rig.start("controller")
    rig.reaches("controller", "holding")

    wanted[:] = [(0.1, -0.4)]
    settles(rig, base, [0.1, -0.4], [0.004, 0.015])
    base.load = np.array([-0.06, 0.25])
    rig.wait(lambda: base.received[-1][0] > 0.15, "the command to rise against the load")
    settles(rig, base, [0.1, -0.4], [0.004, 0.015])
    wanted[:] = [(0.5, 1.0)]  # three tenths of this are within the range
    settles(rig, base, [0.15, 0.3], [0.004, 0.015])
    wanted[:] = [(float("nan"), float("inf"))]  # these are ignored, so they time out like silence
    settles(rig, base, [0, 0], [0.002, 0.008])
    rig.wait(lambda: len(base.received) > 125, "more steps than join the data")
    assert rig.call("dust/stop").success

    (bag,) = rig.storage.recordings.glob("*-run")
    recording = read_recordings(rig.project, bag)
    (run,) = replay(rig.project, load_policy(file), recording)
    assert run.under_policy
    assert sum(map(len, recording.episodes)) <= 105
    assert np.ptp(run.commands[:, 1]) > 0.5
    np.testing.assert_allclose(run.commands[:-1], base.received[: len(run.commands) - 1], atol=1e-9)
    assert len(run.commands) >= len(base.received) - 5
    assert main(["replay", str(rig.file), "--policy", str(file), "--data", str(bag)]) == 0
    assert "1 of 1 run(s) ended within the target" in capsys.readouterr().out


def test_set_points_from_before_the_start_and_for_another_policy_move_nothing(rig):
    from geometry_msgs.msg import Twist, Vector3

    from dust_ros.nodes.base import LATCHED

    base = prepare(rig, "follow-cmd-vel", Base, {"tracking.timeout": None})
    store_policy(rig)
    publisher = rig.client.node.create_publisher(Twist, "cmd_vel", LATCHED)
    publisher.publish(Twist(linear=Vector3(x=0.15)))
    rig.launch("controller")
    rig.wait(publisher.get_subscription_count, "the controller to listen")
    publisher.publish(Twist(linear=Vector3(x=0.1)))

    good = rig.project
    for changes, reason in [
        ({"tracking.set_points.0.range": [-0.2, 0.2]}, "other set points"),
        ({"tracking.set_points.0.topic": None}, "needs a topic"),
    ]:
        rig.write(good.updated(changes))
        rig.refuses("controller", reason)
    rig.write(good)
    rig.start("controller")
    rig.reaches("controller", "holding")
    assert np.abs(mean_pose(rig, base, 10)).max() < 0.002
    publisher.publish(Twist(linear=Vector3(x=-0.1)))  # with no timeout, one is enough
    settles(rig, base, [-0.1, 0], [0.004, 0.015])


def test_a_timeout_returns_to_the_task_and_not_to_a_goal_and_frozen_odometry_stops_the_base(rig):
    from geometry_msgs.msg import Twist

    base = prepare(rig, "follow-cmd-vel", Base, {"control.follow_goals": True})
    launch_for_goals(rig)
    goals = Goals(rig)
    joystick = rig.client.node.create_publisher(Twist, "cmd_vel", 1)
    rig.start("controller")
    rig.reaches("controller", "holding")
    repeating = rig.client.node.create_timer(0.3, lambda: goals.publisher.publish(goals.message(0.06, 0)))
    goals.verdict("certified", "has switched")
    rig.reaches("controller", "holding")
    settles(rig, base, [0.06, 0], [0.004, 0.015])
    joystick.publish(Twist())
    mean_pose(rig, base, 10)  # twice the timeout
    settles(rig, base, [0, 0], [0.002, 0.008])
    assert len(list(rig.storage.goals.iterdir())) == 1
    repeating.cancel()

    base.frozen = np.array([0.03, 0.0])  # too little for the guard on the distance, but the integral would wind up
    assert "is frozen" in rig.reaches("controller", "fault")["reason"]
    assert np.abs(base.received)[:, 0].max() < 0.25


def test_an_arm_that_stands_on_a_count_under_a_load_is_not_taken_for_frozen(rig):
    at_rest = {"task.initial": {"mean": 0, "std": 0.003}}
    arm = prepare(rig, "arm", VelocityArm, {"tracking": {}, "task.target.mean": 0, "task.horizon": 10} | at_rest)
    store_policy(rig)
    rig.launch("controller")
    rig.start("controller")
    rig.reaches("controller", "holding")
    arm.load = np.array([0.05, 0.0])
    mean_pose(rig, arm, 100)
    settles(rig, arm, [0, 0], 5e-4)


def reach_in_mid_move(rig, simulation, arm, goals, *values):
    """Replace the goal that the arm has just set off for, however long this computer takes to plan.

    The controller puts the switch as many steps ahead as the last design took in real time. So the simulation slows
    down until a design is worth about ten steps, and it pauses while the next is being made.
    """
    design_seconds = rig.client.status["dust_designer"]["design_seconds"]
    slowest = 15 * rig.project.period  # the controller takes a step of twenty periods for a pause
    simulation.least_period = np.clip(design_seconds / 10, rig.project.period, slowest)
    began_at = arm.pose[0]
    mean_pose(rig, arm, 10)  # in which the controller learns that pace
    rig.wait(lambda: abs(arm.pose[0] - began_at) > 0.01, "the arm to be on its way")

    simulation.is_paused = True
    goals.send(*values)
    goals.verdict("certified", goal=list(values))
    simulation.least_period = rig.project.period
    simulation.is_paused = False
    goals.verdict("certified", "has switched", list(values))


def test_an_arm_takes_three_goals_and_one_of_them_in_mid_move(rig):
    slow = {f"inputs.{j}.limits": [-0.15, 0.15] for j in (0, 1)}  # so that a move outlasts the planning of the next
    configure_with_experiment(rig, "arm", VelocityArm, {"control.follow_goals": True, "task.horizon": 110} | slow)
    arm = VelocityArm()
    simulation = Simulation(rig, arm)
    simulation.least_period = rig.project.period
    launch_for_goals(rig, use_sim_time=True)
    goals = Goals(rig)
    rig.start("controller")
    rig.reaches("controller", "holding")
    settles(rig, arm, [0.3, -0.2], 0.01)

    goals.reach(-0.35, 0.3)
    reach_in_mid_move(rig, simulation, arm, goals, 0.2, 0.1)
    assert rig.client.status["dust_controller"]["state"] == "running"
    rig.reaches("controller", "holding")
    settles(rig, arm, [0.2, 0.1], 0.01)

    # The old law goes on after each refusal.
    for values, reason in [((1.1, 0), "outside the region"), ((0.1,), "needs 2 value(s)"), ((np.inf, 0), "finite")]:
        goals.send(*values)
        goals.verdict("refused", reason)
    settles(rig, arm, [0.2, 0.1], 0.01)

    goals.send(0.4, 0.4)
    goals.reach(-0.1, -0.25)  # the newest wins
    rig.wait(lambda: rig.client.status["dust_controller"]["track_record"]["runs"] == 3, "the third run to end")
    settles(rig, arm, [-0.1, -0.25], 0.01)
    assert rig.client.status["dust_controller"]["track_record"]["within_target"] == 3
    assert rig.call("dust/stop").success

    # Each goal's run replays under its own policy, which no later start would run.
    assert len(rig.storage.policy_files()) == 1
    runs = []
    for file in sorted(rig.storage.goals.iterdir()):
        policy = load_policy(file)
        (run,) = replay(rig.project, policy, read_recordings(rig.project, rig.storage.recordings / file.stem))
        np.testing.assert_allclose(run.commands[:-1], run.recorded.inputs[:-1], atol=1e-9)
        runs.append(run)
    assert [len(run.commands) < 110 for run in runs] == [True, False, False]
    assert np.abs(runs[0].commands[-1]).max() > 0.05, "the first goal was replaced while the arm still moved"


def test_no_goal_moves_a_robot_before_a_start_or_after_a_stop(rig):
    from std_msgs.msg import Float64MultiArray

    from dust_ros.nodes.base import LATCHED

    arm = prepare(
        rig, "arm", VelocityArm, {"control.follow_goals": True, "task.target.mean": [0.05, 0], "task.horizon": 15}
    )
    latched = Goals(rig, LATCHED)
    latched.publisher.publish(Float64MultiArray(data=[0.15, 0.1]))
    designer = launch_for_goals(rig)
    goals = Goals(rig)

    rig.wait(lambda: goals.send(-0.1, 0.1) or rig.client.status["dust_designer"].get("verdict"), "a verdict")
    goals.send(-0.1, -0.1)
    goals.verdict("refused", "not running", [-0.1, -0.1])
    assert not arm.received
    rig.start("controller")
    rig.reaches("controller", "holding")
    settles(rig, arm, [0.05, 0], 0.01)

    # The plan for this goal cannot come before the stop.
    designer.send_signal(signal.SIGSTOP)
    try:
        goals.send(0.15, -0.1)
        mean_pose(rig, arm, 4)
        assert rig.call("dust/stop").success
    finally:
        designer.send_signal(signal.SIGCONT)
    goals.verdict("cancelled", "has stopped", [0.15, -0.1])
    rig.client.require("dust_designer/design")
    rig.start("controller")
    rig.reaches("controller", "holding")
    settles(rig, arm, [0.05, 0], 0.01)
    assert not rig.storage.goals.exists()

    rig.write(rig.project.updated({"control.follow_goals": False}))
    rig.client.require("dust_designer/design")
    rig.start("controller")
    goals.send(0.3, 0.3)
    goals.verdict("refused", "follow_goals is not set")


def test_a_robot_whose_gain_has_changed_loses_its_certificate(rig, capsys):
    task = {"task.horizon": 8, "task.target": {"mean": [0.15, 0.6], "std": [0.012, 0.05]}}
    base = prepare(rig, "differential-drive", Base, task | {"inputs.0.limits": [-0.4, 0.4], "inputs.1.limits": [-2, 2]})
    file = store_policy(rig)
    rig.launch("designer")
    controller = rig.launch("controller")

    def record():
        return rig.client.status["dust_controller"].get("track_record", {})

    def run():
        before = record().get("runs", 0)
        rig.wait(lambda: np.abs(base.pose).max() < 0.005, "the base to stand")
        rig.start("controller")
        rig.wait(lambda: record().get("runs", 0) > before, "the run to end")
        rig.call("dust_controller/stop")

    run()
    run()
    assert (record()["within_target"], record()["contradicted"]) == (2, False)
    assert record()["least_success_rate"] == pytest.approx(0.05**0.5, abs=1e-3)
    base.gain = 0.3
    while not record()["contradicted"]:
        assert record()["runs"] < 9
        run()
    assert record()["within_target"] == 2

    known = record()
    controller.terminate()
    controller.wait()
    rig.client.status["dust_controller"] = {}
    rig.launch("controller")
    rig.wait(lambda: record() == known, "the record to outlive the node")
    sent = len(base.received)
    assert "Design again" in rig.refuses("controller", "contradict its certificate")
    assert len(base.received) == sent

    page = file.with_suffix(".html")
    rig.wait(lambda: page.exists() and known["summary"] in page.read_text(), "the report to say so", 120)
    runs = [str(bag) for bag in rig.storage.recordings.glob("*-run")]
    elsewhere = rig.folder / "policy.json"  # where no stored track record is found, the bags tell the same
    elsewhere.write_text(file.read_text())
    for policy in (file, elsewhere):
        assert main(["replay", str(rig.file), "--policy", str(policy), "--data", *sorted(runs)]) == 0
        assert known["summary"] in " ".join(capsys.readouterr().out.splitlines())

    rig.write(rig.project.updated({"control.allow_uncertified": True}))
    assert "contradict its certificate" in rig.start("controller")
    assert rig.call("dust/stop").success

    # The long experiment on the old robot must not outvote the runs, and a new one is all that it takes.
    assert "from before the robot changed are left out" in rig.call("dust_designer/design").message
    weak = Base()
    weak.gain = base.gain
    record_experiment(rig, weak, "again.csv", [0.7, 3.0])
    rig.write(rig.project.updated({"task.target.mean": [0.06, 0.3]}))
    assert rig.client.require("dust_designer/design").startswith("Certified")
    rig.wait(lambda: record()["runs"] == 0, "the new policy's record")
    run()
    assert record()["within_target"] == 1
