"""Whether a robot that no law holds would leave its target under the safe command."""

import numpy as np

from dust_ros.arrays import spread
from dust_ros.project import Start
from dust_ros.system import Lags
from dust_ros.verification.candidate import CandidateLaw
from dust_ros.verification.verify import FULL, Verifier

STEPS = 400
"""The model is left alone for this many steps, or for two horizons if that is longer. A drift needs long to show."""
RUNS = 64
"""The runs show how far noise alone carries a robot that nothing brings back, as it does a drone."""
LEAVING_SIGMAS = 4
"""A robot has left once its rms error is beyond the tolerance by this many of the target's standard deviations."""


def states_that_leave(verifier: Verifier, law: CandidateLaw) -> list[int]:
    """Run the model on from the end of a plan, under the safe command.

    Args:
        verifier: Holds the task and the estimate.
        law: The law. A position stays under its last command, which is what "stay here" sends a robot at rest.

    Returns:
        The indices of the states with a target mean that do not stay there.
    """
    project = verifier.project
    target = project.task.target
    n, m = law.shape
    command = project.safe_command
    positions = list(project.positions)
    command[positions] = law.feedforward[-1, positions]
    end = law.mean[-1, :n]
    steps = max(STEPS, 2 * law.horizon)
    idle = CandidateLaw(Lags(), np.zeros((steps, m, n)), np.tile(command, (steps, 1)), np.tile(end, (steps + 1, 1)))

    from_the_end = Verifier(
        project, Start(mean=end, covariance=np.zeros((n, n)), input=law.feedforward[-1]), verifier.fitted
    )
    rollout = from_the_end.rollout(idle, verifier.robots(0, FULL.seed), max(RUNS, 2 * n), FULL.seed)
    moments = rollout.model_runs(with_tails=False).moments
    worst = np.hypot(moments.mean[0] - end, spread(moments.covariance[0])).max(axis=0)
    allowed = target.tolerances + LEAVING_SIGMAS * np.nan_to_num(target.stds)
    return np.flatnonzero(worst > allowed).tolist()
