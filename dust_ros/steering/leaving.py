"""Whether a robot that no law holds would leave its target under the safe command."""

import numpy as np

from dust_ros.arrays import root
from dust_ros.steering.problem import Problem
from dust_ros.verification.candidate import CandidateLaw
from dust_ros.verification.rollout import RUNAWAY

STEPS = 400
"""The model is left alone for this many steps, or for two horizons if that is longer. A drift needs long to show."""
RUNS = 32
"""The runs show how far noise alone carries a robot that nothing brings back, as it does a drone."""
LEAVING_SIGMAS = 4
"""A robot has left once its rms error is beyond the tolerance by this many of the target's standard deviations."""


def states_that_leave(problem: Problem, law: CandidateLaw) -> list[int]:
    """Run the model on from the end of a plan, under the safe command.

    Args:
        problem: The task on the model that describes the robot best.
        law: The law. A position stays under its last command, which is what "stay here" sends a robot at rest.

    Returns:
        The indices of the states with a target mean that do not stay there.
    """
    project = problem.project
    model = problem.model
    target = project.task.target
    command = project.safe_command
    positions = list(project.positions)
    command[positions] = law.feedforward[-1, positions]
    commands = np.tile(command, (RUNS, 1))

    rng = np.random.default_rng(0)
    noise_root = root(model.noise)
    end = law.mean[-1, : problem.n]
    reach = RUNAWAY * problem.recorded_spread[problem.m :]
    stacked = np.tile(model.lags.at_rest(end, law.feedforward[-1]), (RUNS, 1))
    worst = np.zeros(problem.n)
    for _ in range(max(STEPS, 2 * law.horizon)):
        states = model.dynamics.predict(stacked, commands) + rng.standard_normal((RUNS, problem.n)) @ noise_root.T
        states = np.clip(states, end - reach, end + reach)
        stacked = model.lags.advance(stacked, commands, states)
        worst = np.maximum(worst, np.sqrt(np.mean((states - end) ** 2, axis=0)))
    allowed = target.tolerances + LEAVING_SIGMAS * np.nan_to_num(target.stds)
    return np.flatnonzero(worst > allowed).tolist()
