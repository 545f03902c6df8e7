"""A plan for a goal begins in the middle of another move, where the robot is forecast to be."""

import dataclasses

import numpy as np
import pytest

from benchmarks.following import Runs
from benchmarks.traits import plant_named
from dust_ros import InfeasibleError, InputError, Law, design, estimate
from dust_ros.live.forecast import forecast
from dust_ros.live.goals import GoalMessage, goal_project, net_of_load, start_as_json, start_from_json


class OneRun:
    """One run of a true robot, which keeps each reading with its command."""

    def __init__(self, plant, seed):
        readings, self._step = plant.begin(1, np.random.default_rng(seed))
        self.reading = readings[0]
        self.past = []

    def advance(self, law, steps, load=0.0):
        for _ in range(steps):
            command = law.step(self.reading)
            self.past.append((self.reading, command))
            self.reading = self._step(command[None] + load)[0]


@pytest.mark.parametrize("name", ["friction, position only", "dead time", "cogging"])
def test_the_true_robot_meets_a_goal_that_was_planned_in_mid_move(name):
    plant = plant_named(name)
    project = plant.project()
    fitted = estimate(project, plant.record())
    policy = design(project, fitted)
    goal = goal_project(project, [-0.3, 0.0][: len(plant.target)])
    asked_at = 5
    lead = 6

    robot = OneRun(plant, seed=3)
    law = Law(policy, project)
    robot.advance(law, asked_at)
    ahead = forecast(goal, law.copy(), robot.past, lead, 1.0)
    assert ahead.suits_at(lead)
    assert not ahead.suits_at(lead - 3)
    assert not ahead.suits_at(1000)
    start = start_from_json(start_as_json(ahead.start), goal)
    planned = design(goal, fitted, measured=start)
    assert planned.certificate.certified
    assert "as it was forecast" in planned.summary()

    robot.advance(law, lead)
    assert (np.abs(robot.reading - start.mean) < 3 * np.sqrt(np.diag(start.matrix))).all()
    states, commands = zip(*robot.past, strict=True)
    assert abs(states[-1][0] - states[-2][0]) > 0.01, "the robot is still moving"
    law = Law(planned, goal, past_states=states, past_inputs=commands)
    for _ in range(planned.horizon):
        assert (law.distance(robot.reading) < 4).all()
        robot.advance(law, 1)
    target = goal.task.target
    assert (np.abs(robot.reading - target.mean) < target.tolerances).all()


def test_a_robot_at_rest_under_a_load_may_switch_at_any_step():
    plant = plant_named("filtered sensor")
    project = plant.project().updated({"model.state_lags": 3, "model.input_lags": 3})  # so no integral takes the load
    law = Law(design(project, plant.record()), project)
    robot = OneRun(plant, seed=0)
    robot.advance(law, 120, load=-0.3)
    ahead = forecast(project, law.copy(), robot.past[-20:], 15, 1.0)
    settled = np.mean([state for state, _ in robot.past[-40:]])
    assert settled < plant.target[0] - 0.05
    assert abs(ahead.start.mean[0] - settled) < 2 * np.sqrt(ahead.start.matrix[0, 0])
    assert ahead.suits[10:].all()


def test_a_goal_under_a_load_is_planned_with_the_room_that_the_load_leaves():
    plant = dataclasses.replace(plant_named("backlash"), limit=[0.5], horizon=40)
    fitted = estimate(plant.project(), plant.record())
    load = np.array([0.25])
    for target, is_within_reach in ((0.3, True), (0.6, False)):
        project = plant.project().updated({"task.target.mean": [target]})
        assert design(project, fitted).certificate.certified
        try:
            policy = design(net_of_load(project, load), fitted, advice=False)
        except InfeasibleError:
            assert not is_within_reach
            continue
        robot = Runs(plant, Law(policy, project, load=load).step, 100)
        readings = robot.follow(None, policy.horizon + 1, -load).readings
        assert is_within_reach
        assert abs(readings[-1].mean() - target) < project.task.target.tolerances[0]


def test_a_goal_replaces_the_target_and_nan_frees_a_state():
    waypoint = {"step": 5, "mean": [0.1, None], "std": [0.1, None]}
    project = plant_named("stiction").project().updated({"task.waypoints": [waypoint]})
    task = goal_project(project, [0.2, np.nan]).task
    assert (task.waypoints, task.initial) == ((), None)
    np.testing.assert_array_equal([task.target.mean, task.target.stds], [[0.2, np.nan], [0.03, np.nan]])
    with pytest.raises(InputError, match="leaves every state free"):
        goal_project(project, [np.nan, np.nan])
    assert [GoalMessage.parse(text) for text in ("", "[]", '{"key": 1}')] == [None] * 3
