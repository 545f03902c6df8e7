"""What would make a task certifiable. Each change of a setting is tried by designing for the changed task."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from dust_ros.arrays import Array, rounded_up
from dust_ros.errors import DustError, Remedy
from dust_ros.estimation.estimate import estimate
from dust_ros.estimation.identifiability import independent_spread
from dust_ros.project import Waypoint
from dust_ros.project.task import MAX_HORIZON
from dust_ros.steering.causes import below_noise, binding_limits, is_short_of_data, reached
from dust_ros.steering.certified import beyond_the_data
from dust_ros.steering.law_search import Attempt, best_law
from dust_ros.verification.requirements import spread_shares
from dust_ros.verification.verify import SCREENING, Verifier

MORE_DATA = (1.5, 2, 3, 5, 10, 30)
"""The multiples of the data that are tried. More than the last is no experiment that anyone would run."""
NEW_DATA_FACTOR = 2.5
"""New data give another estimate, so the advice asks for this many times what would do with this one."""
LOOSER = (1.1, 1.35, 1.8)
"""A looser target is tried at these multiples of what the best law reached."""
POINTLESS = 1 / 3
"""A tolerance or a spread of more than this share of the move leaves it in doubt whether the robot moved at all."""
LAWS_TRIED = 3
"""A changed task must be met by one of the first few laws. So advice is quick, and no remedy works only by a hair."""
WIDER_LIMITS = (1.25, 1.6, 2.5)
LONGER_HORIZON = (1.5, 2, 3)


def remedies(attempt: Attempt, verifier: Verifier) -> list[Remedy]:
    """The changes that each lead to a certificate, for a task whose best law failed."""
    advisor = _Advisor(attempt, verifier)
    if freer := advisor.freer_model():  # it asks nothing of the robot or the task, so nothing else is worth offering
        return [freer]
    proposals = (advisor.more_data, advisor.longer_horizon, advisor.wider_limits, advisor.looser_target)
    return [remedy for propose in proposals if (remedy := propose())]


class _Advisor:
    def __init__(self, attempt: Attempt, verifier: Verifier) -> None:
        self._result = attempt.result
        self._problem = attempt.problem
        self._verifier = verifier
        self._project = verifier.project
        self._is_below_noise = bool(below_noise(verifier.project, verifier.fitted))

    def freer_model(self) -> Remedy | None:
        """Leave to the data what the ``model`` section fixes."""
        settings = self._project.model
        fixed = {
            "model.state_lags": settings.state_lags is not None,
            "model.input_lags": settings.input_lags is not None,
            "model.terms": settings.terms is None,
        }
        changes: dict[str, Any] = {key: "auto" for key, is_fixed in fixed.items() if is_fixed}
        if self._verifier.fitted.design_model.data.offset != self._verifier.fitted.full_model.data.offset:
            changes["model.offset"] = True
        if self._verifier.fitted.design_model is self._verifier.fitted.full_model or self._is_below_noise:
            return None
        return self._first_that_works("Let the data choose the model", [changes])

    def more_data(self) -> Remedy | None:
        """Predicted by drawing the plausible robots closer together."""
        if not is_short_of_data(self._result):
            return None
        verifier = self._verifier
        for data_multiple in MORE_DATA:
            result = Verifier(self._project, verifier.start, verifier.fitted, data_multiple).verify(
                self._result.law, SCREENING
            )
            if result.share <= 0.98:
                break
        else:
            return None
        model = verifier.fitted.model
        samples = int(rounded_up(NEW_DATA_FACTOR * data_multiple * model.samples))
        shares = (independent_spread(model) / self._problem.recorded_spread)[: self._problem.m]
        return Remedy(
            f"Record more data of the same kind: about {samples} samples ({samples * self._project.period:g} s) in "
            f"place of {model.samples}. Fewer will do if you excite {self._project.input_names[shares.argmin()]} more.",
            samples=samples,
        )

    def longer_horizon(self) -> Remedy | None:
        """For a robot that does not arrive in time."""
        is_late = self._result.worst("mean", model_only=True) > 0.5 or self._result.worst("limit") > 1
        if self._is_below_noise or not is_late:
            return None
        horizon = self._problem.horizon
        task = self._project.task
        by_step = [setting for setting in (task.state_cost, task.input_cost) if setting is not None]
        if task.reference is not None or any(np.ptp(setting, axis=0).any() for setting in by_step):
            return None  # these are given step by step, and would have to be written anew
        steps = sorted({min(math.ceil(horizon * factor), MAX_HORIZON) for factor in LONGER_HORIZON} - {horizon})
        return self._least_that_works("Allow a longer horizon", [{"task.horizon": count} for count in steps])

    def wider_limits(self) -> Remedy | None:
        """Only of those that bind."""
        if self._is_below_noise or not self._is_held_back():
            return None
        return self._least_that_works(
            "Allow wider limits, if the robot has them", list(map(self._widened, WIDER_LIMITS))
        )

    def looser_target(self) -> Remedy | None:
        """Just what the best law misses, and never so much that the move would be pointless."""
        return self._first_that_works("Ask for a little less", self._loosenings())

    def _is_held_back(self) -> bool:
        """Whether limits bind, and the law fails by more than the model's uncertainty."""
        result = self._result
        return bool(binding_limits(result)) and (result.worst("limit") > 1 or not is_short_of_data(result))

    def _first_that_works(self, action: str, options: Iterable[dict[str, Any]]) -> Remedy | None:
        for changes in options:
            if changes and self._is_certified(changes):
                return Remedy(f"{action}: {_as_settings(changes)}.", changes)
        return None

    def _least_that_works(self, action: str, options: list[dict[str, Any]]) -> Remedy | None:
        """The largest change is tried first, since none of them may help."""
        largest = self._first_that_works(action, options[-1:])
        return largest and (self._first_that_works(action, options[:-1]) or largest)

    def _is_certified(self, changes: dict[str, Any]) -> bool:
        fitted = self._verifier.fitted
        try:
            project = self._project.updated(changes)
            changes_model = any(key.startswith("model.") for key in changes)
            fitted = estimate(project, fitted.recording) if changes_model else fitted.for_task(project)
            verifier = Verifier(project, self._verifier.start, fitted)
            attempt = best_law(verifier, most_laws=LAWS_TRIED)
        except DustError:
            return False
        return attempt.result.met and not fitted.failures and not beyond_the_data(attempt, verifier)[0]

    def _widened(self, factor: float) -> dict[str, Any]:
        changes: dict[str, Any] = {}
        spreads = self._problem.recorded_spread
        for limit in binding_limits(self._result):
            size = float(np.linalg.norm(np.r_[limit.commands, limit.states] * spreads))
            step = rounded_up(
                (factor - 1) * ((limit.high - limit.low) / 2 if np.isfinite(limit.high - limit.low) else size)
            )
            changes[limit.key] = limit.widened(step, self._project.period)
        return changes

    def _loosenings(self) -> Iterator[dict[str, Any]]:
        task = self._project.task
        if self._result.worst("limit") > 1 and max(self._result.worst("mean"), self._result.worst("spread")) <= 1:
            return
        order = sorted(range(len(task.waypoints)), key=lambda index: task.waypoints[index].step)
        paths = [*(f"task.waypoints.{index}" for index in order), "task.target"]
        before = self._verifier.start.mean
        limits = []
        for goal in task.goals:
            limits.append(self._most_that_makes_sense(goal, before))
            before = np.where(np.isnan(goal.mean), before, goal.mean)
        for factor in LOOSER:
            changes: dict[str, Any] = {}
            for path, goal, most in zip(paths, task.goals, limits, strict=True):
                tolerances, stds = self._needed(goal, factor)
                if (tolerances > np.fmax(most, goal.tolerances)).any() or (stds > np.fmax(most, goal.stds)).any():
                    return
                if (stds > goal.stds).any() and goal.covariance is not None:
                    growth = np.nan_to_num(stds / goal.stds, nan=1.0)
                    changes[f"{path}.covariance"] = [_listed(row) for row in goal.covariance * np.outer(growth, growth)]
                elif (stds > goal.stds).any():
                    changes[f"{path}.std"] = _listed(stds)
                if (tolerances > goal.tolerances).any():
                    changes[f"{path}.tolerance"] = _listed(
                        np.fmax(tolerances, stds) if goal.tolerance is None else tolerances
                    )
            yield changes

    def _needed(self, goal: Waypoint, factor: float) -> tuple[Array, Array]:
        """The goal's tolerances and spreads, each raised to ``factor`` times what the law reached if it is less."""
        distances, stds = reached(self._result, goal)
        tolerances = _raised(goal.tolerances, distances * factor)
        share = self._result.quantile(spread_shares(self._result.moments, goal, slice(goal.step, goal.step + 1)))
        if share * factor <= 1:
            return tolerances, goal.stds
        # Correlated states need more than each one's own standard deviation.
        correlation = max(share / np.nanmax(stds / goal.stds), 1.0)
        needed = goal.stds * share if goal.covariance is not None else stds * correlation
        return tolerances, _raised(goal.stds, needed * factor)

    def _most_that_makes_sense(self, goal: Waypoint, before: Array) -> Array:
        """A share of each state's move. One that is to stay must at least do better than in the recording."""
        move = np.abs(goal.mean - before)
        recorded = self._problem.recorded_spread[self._problem.m :]
        return np.where(move > 1e-3 * recorded, POINTLESS * move, recorded / 2)


def _raised(given: Array, needed: Array) -> Array:
    return np.array([rounded_up(new) if new > old else old for old, new in zip(given, needed, strict=True)])


def _listed(values: Array) -> list[float | None]:
    return [None if np.isnan(value) else float(value) for value in values]


def _as_settings(changes: dict[str, Any]) -> str:
    def shown(value: Any) -> str:
        if isinstance(value, list):
            return f"[{', '.join(map(shown, value))}]"
        if isinstance(value, str | bool):
            return str(value).lower()
        return "null" if value is None or np.isinf(value) else f"{value:.8g}"

    return "; ".join(f"{path}: {shown(value)}" for path, value in changes.items())
