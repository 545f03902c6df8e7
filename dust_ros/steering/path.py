"""The minimum-jerk path through a task's goals, which a plan follows so that it starts and ends gently.

The curve with the least integral of squared jerk through some points is a quintic spline. It begins with the robot's
own speed and no acceleration. It ends with neither.
"""

import numpy as np

from dust_ros.arrays import Array, spread
from dust_ros.steering.problem import Problem

_DEGREE = 5


def arrival_step(problem: Problem, share: float) -> int:
    """The step at which a path reaches the target, if its last leg takes a share of the time that there is."""
    waypoint_steps = [goal.step for goal in problem.project.task.goals[:-1]]
    last_waypoint = max(waypoint_steps, default=0)
    return last_waypoint + max(round(share * (problem.horizon - last_waypoint)), 1)


def minimum_jerk_path(problem: Problem, arrival: int) -> Array:
    """Give each state's path through the means that the goals ask of it.

    Args:
        problem: The task on a model.
        arrival: The step at which it reaches the target, and from which it stays there.

    Returns:
        The states at each step, ``(N + 1, n)``. One that no goal aims at stays at its start.
    """
    from scipy.interpolate import make_interp_spline  # slow to import, and the nodes that only run a law never need it

    goals = problem.project.task.goals
    steps = np.array([0, *(goal.step for goal in goals[:-1]), arrival])
    means = np.array([problem.start.mean, *(goal.mean for goal in goals)])
    path = np.tile(problem.start.mean, (problem.horizon + 1, 1))
    for state, speed in enumerate(_first_speed(problem)):
        is_given = np.isfinite(means[:, state])
        if is_given.sum() > 1:
            ends = [(1, speed), (2, 0.0)], [(1, 0.0), (2, 0.0)]  # each is the order of a derivative, and its value
            spline = make_interp_spline(steps[is_given], means[is_given, state], _DEGREE, bc_type=ends)
            path[:, state] = spline(np.minimum(np.arange(len(path)), steps[is_given][-1]))
    return path


def _first_speed(problem: Problem) -> Array:
    """What each state moves in the first step under the command in force. Less than the noise counts as nothing."""
    model = problem.model
    speed = model.dynamics.predict(problem.start_mean, problem.start_command) - problem.start.mean
    return np.where(np.abs(speed) > spread(model.noise), speed, 0.0)
