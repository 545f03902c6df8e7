"""What would make a task certifiable. Each change of a setting is tried by designing for the changed task."""

import math
from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias

import numpy as np

from dust_ros.arrays import Array, none_for_nan, rounded_up
from dust_ros.errors import DustError, Remedy
from dust_ros.estimation.estimate import estimate
from dust_ros.estimation.identifiability import independent_spread
from dust_ros.project import Waypoint
from dust_ros.project.task import MAX_HORIZON
from dust_ros.steering.attempt import Attempt
from dust_ros.steering.causes import below_noise, binding_limits, is_short_of_data, reached
from dust_ros.steering.certified import objections
from dust_ros.steering.law_search import best_law
from dust_ros.verification.requirements import spread_usage
from dust_ros.verification.verify import SCREENING, Verifier

Changes: TypeAlias = dict[str, Any]
"""New values of a project's settings, by their dotted keys."""

MORE_DATA = (1.5, 2, 3, 5, 10, 30)
"""The multiples of the data that are tried. More than the last is no experiment that anyone would run."""
ENOUGH_DATA_SHARE = 0.98
"""A multiple is enough if the law then has at most this usage of the task. Screening is rougher than a verdict."""
NEW_DATA_FACTOR = 2.5
"""New data give another estimate, so the advice asks for this many times what would do with this one."""
LOOSER = (1.1, 1.35, 1.8)
"""A looser target is tried at these multiples of what the best law reached."""
POINTLESS = 1 / 3
"""A tolerance or a spread of more than this share of the move leaves it in doubt whether the robot moved at all."""
LEAST_MOVE = 1e-3
"""A state whose goals differ by less than this share of its recorded spread is one that is to stay."""
LATE = 0.5
"""If the model itself misses a mean by more than this share of the tolerance, more time may help."""
LAWS_TRIED = 3
"""A changed task must be met by one of the first few laws. So advice is quick, and no remedy works only by a hair."""
WIDER_LIMITS = (1.25, 1.6, 2.5)
"""The factors on the range of a binding limit that are tried. Each costs a design, so they are few."""
LONGER_HORIZON = (1.5, 2, 3)
"""Likewise for the horizon."""


def remedies(attempt: Attempt, verifier: Verifier) -> list[Remedy]:
    """Look for changes that would each lead to a certificate.

    Args:
        attempt: The best law that was found, which does not meet the task.
        verifier: The one that judged it.

    Returns:
        The remedies, each of which is enough on its own. There may be none.
    """
    advisor = _Advisor(attempt, verifier)
    if freer := advisor.freer_model():  # it asks nothing of the robot or the task, so nothing else is worth offering
        return [freer]
    found = [advisor.more_data(), advisor.longer_horizon(), advisor.wider_limits(), advisor.looser_target()]
    return [remedy for remedy in found if remedy]


class _Advisor:
    """Has a method for each kind of remedy, which gives None if that kind does not help."""

    def __init__(self, attempt: Attempt, verifier: Verifier) -> None:
        self._result = attempt.result
        self._problem = attempt.problem
        self._verifier = verifier
        self._project = verifier.project
        self._is_below_noise = bool(below_noise(verifier.project, verifier.fitted))

    def freer_model(self) -> Remedy | None:
        """Leave to the data what the ``model`` section fixes."""
        fitted = self._verifier.fitted
        if fitted.design_model is fitted.full_model or self._is_below_noise:
            return None
        settings = self._project.model
        fixed = {
            "model.state_lags": settings.state_lags is not None,
            "model.input_lags": settings.input_lags is not None,
            "model.terms": settings.terms is None,
        }
        changes: Changes = {key: "auto" for key, is_fixed in fixed.items() if is_fixed}
        if fitted.design_model.data.offset != fitted.full_model.data.offset:
            changes["model.offset"] = True
        return self._first_that_works("Let the data choose the model", [changes])

    def more_data(self) -> Remedy | None:
        """Record more. Its effect is predicted by drawing the plausible robots closer together."""
        if not is_short_of_data(self._result):
            return None
        data_multiple = next(filter(self._is_enough_data, MORE_DATA), None)
        if data_multiple is None:
            return None
        model = self._verifier.fitted.model
        samples = int(rounded_up(NEW_DATA_FACTOR * data_multiple * model.samples))
        independent_shares = (independent_spread(model) / self._problem.recorded_spread)[: self._problem.m]
        least_excited = self._project.input_names[independent_shares.argmin()]
        return Remedy(
            f"Record more data of the same kind: about {samples} samples ({samples * self._project.period:g} s) in "
            f"place of {model.samples}. Fewer will do if you excite {least_excited} more.",
            samples=samples,
        )

    def longer_horizon(self) -> Remedy | None:
        """Allow more time, if the robot does not arrive or violates a limit on the way."""
        is_late = self._result.worst("mean", model_only=True) > LATE or self._result.worst("limit") > 1
        if self._is_below_noise or not is_late:
            return None
        horizon = self._problem.horizon
        task = self._project.task
        costs = [cost for cost in (task.state_cost, task.input_cost) if cost is not None]
        costs_vary = any(np.ptp(cost, axis=0).any() for cost in costs)
        if task.reference is not None or costs_vary:
            return None  # these are given step by step, and would have to be written anew
        steps = sorted({min(math.ceil(horizon * factor), MAX_HORIZON) for factor in LONGER_HORIZON} - {horizon})
        return self._least_that_works("Allow a longer horizon", [{"task.horizon": count} for count in steps])

    def wider_limits(self) -> Remedy | None:
        """Widen the limits that bind."""
        if self._is_below_noise or not self._is_held_back():
            return None
        options = [self._widened(factor) for factor in WIDER_LIMITS]
        return self._least_that_works("Allow wider limits, if the robot has them", options)

    def looser_target(self) -> Remedy | None:
        """Loosen just what the best law misses, and never so much that the move would be pointless."""
        return self._first_that_works("Ask for less", self._loosenings())

    def _is_enough_data(self, data_multiple: float) -> bool:
        verifier = Verifier(self._project, self._verifier.start, self._verifier.fitted, data_multiple)
        return verifier.verify(self._result.law, SCREENING).usage <= ENOUGH_DATA_SHARE

    def _is_held_back(self) -> bool:
        """Whether limits bind, and the law fails by more than the model's uncertainty."""
        result = self._result
        return bool(binding_limits(result)) and (result.worst("limit") > 1 or not is_short_of_data(result))

    def _first_that_works(self, action: str, options: Iterable[Changes]) -> Remedy | None:
        for changes in options:
            if changes and self._is_certified(changes):
                return Remedy(f"{action}: {_as_settings(changes)}.", changes)
        return None

    def _least_that_works(self, action: str, options: list[Changes]) -> Remedy | None:
        """The largest change is tried first, since none of them may help."""
        largest = self._first_that_works(action, options[-1:])
        if largest is None:
            return None
        return self._first_that_works(action, options[:-1]) or largest

    def _is_certified(self, changes: Changes) -> bool:
        fitted = self._verifier.fitted
        try:
            project = self._project.updated(changes)
            changes_model = any(key.startswith("model.") for key in changes)
            fitted = estimate(project, fitted.recording) if changes_model else fitted.for_task(project)
            verifier = Verifier(project, self._verifier.start, fitted)
            attempt = best_law(verifier, most_laws=LAWS_TRIED)
        except DustError:
            return False
        return attempt.result.met and not fitted.failures and not objections(attempt, verifier).reasons

    def _widened(self, factor: float) -> Changes:
        """Each binding limit with its range times a factor. One with a single end moves by its recorded spread."""
        changes: Changes = {}
        for limit in binding_limits(self._result):
            size = (limit.high - limit.low) / 2
            if not np.isfinite(size):
                size = float(np.linalg.norm(np.r_[limit.commands, limit.states] * self._problem.recorded_spread))
            changes[limit.key] = limit.widened(rounded_up((factor - 1) * size), self._project.period)
        return changes

    def _loosenings(self) -> Iterator[Changes]:
        """Ever looser goals, for as long as they leave the move worth making."""
        result = self._result
        meets_the_goals = max(result.worst("mean"), result.worst("spread")) <= 1
        if meets_the_goals and result.worst("limit") > 1:
            return
        task = self._project.task
        by_step = sorted(range(len(task.waypoints)), key=lambda index: task.waypoints[index].step)
        keys = [*(f"task.waypoints.{index}" for index in by_step), "task.target"]  # in the order of task.goals
        for factor in LOOSER:
            changes: Changes = {}
            for key, goal, most in zip(keys, task.goals, self._loosest_sensible(), strict=True):
                tolerances, stds = self._needed(goal, factor)
                if (tolerances > np.fmax(most, goal.tolerances)).any() or (stds > np.fmax(most, goal.stds)).any():
                    return
                changes |= _goal_changes(key, goal, tolerances, stds)
            yield changes

    def _needed(self, goal: Waypoint, factor: float) -> tuple[Array, Array]:
        """The goal's tolerances and spreads, each raised to ``factor`` times what the law reached if it is less."""
        result = self._result
        distances, stds = reached(result, goal)
        tolerances = _raised(goal.tolerances, distances * factor)
        usage = result.quantile(spread_usage(result.moments, goal, slice(goal.step, goal.step + 1)))
        if usage * factor <= 1:
            return tolerances, goal.stds
        if goal.covariance is not None:
            needed = goal.stds * usage
        else:  # correlated states need more than each one's own standard deviation
            needed = stds * max(usage / np.nanmax(stds / goal.stds), 1.0)
        return tolerances, _raised(goal.stds, needed * factor)

    def _loosest_sensible(self) -> Iterator[Array]:
        """For each goal, the largest tolerance or spread of each state that is worth offering.

        That is a share of the state's move. One that is to stay must at least do twice as well as in the recording.
        """
        recorded = self._problem.recorded_spread[self._problem.m :]
        before = self._verifier.start.mean
        for goal in self._project.task.goals:
            move = np.abs(goal.mean - before)
            yield np.where(move > LEAST_MOVE * recorded, POINTLESS * move, recorded / 2)
            before = np.where(np.isnan(goal.mean), before, goal.mean)


def _goal_changes(key: str, goal: Waypoint, tolerances: Array, stds: Array) -> Changes:
    """The settings under ``key`` that give a goal new tolerances and spreads, in the form that it was written in."""
    changes: Changes = {}
    if (stds > goal.stds).any():
        if goal.covariance is None:
            changes[f"{key}.std"] = none_for_nan(stds)
        else:
            growth = np.nan_to_num(stds / goal.stds, nan=1.0)
            changes[f"{key}.covariance"] = [none_for_nan(row) for row in goal.covariance * np.outer(growth, growth)]
    if (tolerances > goal.tolerances).any():
        if goal.tolerance is None:  # it has followed the spread so far, and should not fall below that
            tolerances = np.fmax(tolerances, stds)
        changes[f"{key}.tolerance"] = none_for_nan(tolerances)
    return changes


def _raised(given: Array, needed: Array) -> Array:
    """The given values, with each that is less than needed replaced by a round one that is enough."""
    return np.array([rounded_up(new) if new > old else old for old, new in zip(given, needed, strict=True)])


def _as_settings(changes: Changes) -> str:
    return "; ".join(f"{key}: {_as_yaml(value)}" for key, value in changes.items())


def _as_yaml(value: list | str | float | None) -> str:
    """A value as the user would write it in the project file, where an infinite limit is ``null``."""
    if isinstance(value, list):
        return f"[{', '.join(map(_as_yaml, value))}]"
    if isinstance(value, str | bool):
        return str(value).lower()
    if value is None or np.isinf(value):
        return "null"
    return f"{value:.8g}"
