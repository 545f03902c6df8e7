"""How much the robot may change before a verified law no longer meets its task."""

import numpy as np

from dust_ros.arrays import Array, spread
from dust_ros.policy import Robustness
from dust_ros.project import Waypoint
from dust_ros.verification.requirements import Moments, constraint_shares, constraints_of, mean_shares, spread_shares
from dust_ros.verification.rollout import Changes
from dust_ros.verification.settling import stays_settled
from dust_ros.verification.verify import FULL, Verification, Verifier, anchored, task_scale

GAIN_CHANGES = np.array([0.02, 0.05, 0.1, 0.2, 0.3, 0.5])
DELAYS = np.array([1, 2, 3, 5])
LOADS = np.array([0.15, 0.4, 0.7, 0.95])
"""The loads that are tried, as shares of the one at which a linear response would use up a tolerance."""
PROBE_LOAD = 0.05
"""The load that measures that response, over the command's recorded spread."""
MOST_LOAD = 2.0
"""No load is stated beyond so many recorded spreads of the command, where the model knows nothing."""
RUNS = 32


def robustness(verifier: Verifier, result: Verification) -> Robustness:
    """The largest of a ladder of changes under which the task is still met, each change on its own.

    Each change is simulated on the model, and added to the spread and the error that the plausible robots have
    already. The task here is the goals, the limits of the states, and staying settled. Commands are clipped.
    """
    n, m = result.law.shape
    is_held = result.holds and verifier.project.tracking is None
    steps = result.moments.mean.shape[1] - 1 - result.law.horizon if is_held else 0
    rollout = verifier.rollout(result.law.unrolled(steps), verifier.robots(0, FULL.seed), 512, FULL.seed)
    worst = _Worst(result, result.law.horizon + steps + 1)
    spreads = verifier.fitted.full_model.data.extent.std[:m]

    def moments(gain: Array, delay: Array, load: Array) -> Moments:
        changes = Changes(np.r_[1.0, gain], np.r_[0, delay], np.vstack([np.zeros(m), load]))
        few = rollout.moments(np.zeros(len(changes.gain), dtype=int), max(RUNS, 4 * n), changes)
        return anchored(few, worst.anchor, task_scale(result.project))

    def under_loads(loads: Array) -> Moments:
        return moments(np.ones(len(loads)), np.zeros(len(loads), dtype=int), loads)

    gains = np.r_[1 - GAIN_CHANGES, 1 + GAIN_CHANGES, np.ones(len(DELAYS) + m)]
    delays = np.r_[np.zeros(2 * len(GAIN_CHANGES), dtype=int), DELAYS, np.zeros(m, dtype=int)]
    first = moments(gains, delays, np.vstack([np.zeros((len(gains) - m, m)), np.diag(PROBE_LOAD * spreads)]))
    weaker, stronger, later, _ = np.split(worst.is_met(first)[1:], np.cumsum([len(GAIN_CHANGES)] * 2 + [len(DELAYS)]))

    reach = spreads * np.minimum(PROBE_LOAD * worst.multiples_left(first)[-m:], MOST_LOAD)
    loads = np.array([sign * share * unit for unit in np.diag(reach) for share in LOADS for sign in (-1, 1)])
    carried = worst.is_met(under_loads(loads))[1:].reshape(m, len(LOADS), 2)
    return Robustness(
        gain=(1 - _last_met(GAIN_CHANGES, weaker), 1 + _last_met(GAIN_CHANGES, stronger)),
        delay=int(_last_met(DELAYS, later)),
        load=reach * np.array([_last_met(LOADS, row[:, 0] & row[:, 1]) for row in carried]),
    )


def _last_met(ladder: Array, met: Array) -> float:
    """The last rung before the first that fails; 0 if that is the first."""
    return float(np.r_[0, ladder][np.argmin(np.r_[met, False])])


class _Worst:
    """The model's moments with the widest spread of the covered robots, and how far their means lie from it."""

    def __init__(self, result: Verification, steps: int) -> None:
        self._result = result
        mean, covariance, constraint_mean, constraint_std = (
            part[result.covered, :steps] for part in vars(result.moments).values()
        )
        own = np.maximum(spread(covariance[0]), 1e-150)
        growth = spread(covariance).max(axis=0) / own
        widest = covariance[:1] * growth[:, :, None] * growth[:, None]
        self.anchor = Moments(mean[:1], widest, constraint_mean[:1], constraint_std.max(axis=0, keepdims=True))
        self._ends = [
            (mean.min(axis=0) - mean[0], constraint_mean.min(axis=0) - constraint_mean[0]),
            (mean.max(axis=0) - mean[0], constraint_mean.max(axis=0) - constraint_mean[0]),
        ]

    def is_met(self, changed: Moments) -> Array:
        """For each changed robot, whether the task is met at both ends of the plausible robots' errors."""
        result = self._result
        project = result.project
        horizon = result.law.horizon
        constraints = constraints_of(project)
        on_states = [not constraint.on_commands for constraint in constraints]
        steps = range(changed.mean.shape[1] - 1)
        met = np.ones(len(changed.mean), dtype=bool)
        for error, constraint_error in self._ends:
            moments = Moments(
                changed.mean + error,
                changed.covariance,
                changed.constraint_mean + constraint_error,
                changed.constraint_std,
            )
            for goal, at in self._goals(len(steps)):
                met &= mean_shares(moments, goal, at, result.margin).max(axis=1) <= 1
            if any(on_states):
                shares = constraint_shares(moments, constraints, steps, project.design.limit_risk, result.margin)
                met &= (shares[:, on_states] <= 1).all(axis=1)
        for goal, at in self._goals(len(steps)):
            met &= spread_shares(changed, goal, at) <= 1
        if len(steps) > horizon:
            met &= stays_settled(changed, horizon, task_scale(project))
        return met

    def multiples_left(self, changed: Moments) -> Array:
        """For each changed robot, how many times its shift of the mean fits into what is left of the tolerances."""
        multiples = np.full(len(changed.mean), np.inf)
        for goal, at in self._goals(changed.mean.shape[1] - 1):
            errors = [np.abs(changed.mean[0, at] + error[at] - goal.mean) for error, _ in self._ends]
            used = np.max(errors, axis=0) + self._result.margin.mean * spread(changed.covariance[0, at])
            shifts = np.maximum(np.abs(changed.mean[:, at] - changed.mean[0, at]), 1e-150)
            fits = (np.maximum(goal.tolerances - used, 0.0) / shifts)[..., goal.aimed]
            multiples = np.minimum(multiples, fits.min(axis=(1, 2), initial=np.inf))
        return multiples

    def _goals(self, steps: int) -> list[tuple[Waypoint, slice]]:
        """Each goal with its step. The target is asked of the last step of holding too, if the law keeps it."""
        goals = self._result.project.task.goals
        asked = [(goal, goal.step) for goal in goals]
        if self._result.share_with_holding <= 1:
            asked.append((goals[-1], steps))
        return [(goal, slice(step, step + 1)) for goal, step in asked]
