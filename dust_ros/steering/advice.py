"""What would make a task certifiable. Each remedy is tried by solving the changed task."""

import bisect
import contextlib
import dataclasses
import math
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from dust_ros.arrays import Array, excess, spread
from dust_ros.errors import DustError
from dust_ros.estimation.estimate import Estimate, estimate
from dust_ros.estimation.excitation import independent_spread
from dust_ros.project.design import fixed_lags
from dust_ros.project.task import MAX_HORIZON
from dust_ros.steering.problem import Problem
from dust_ros.steering.split import find_split, split_under
from dust_ros.system import Lags

PATIENCE = 30.0
"""Seconds after which the remedies found so far are given, without trying the rest."""
_ROUNDS = 4
_LARGE = 500_000
"""Past this horizon times size^4, more data and wider tolerances are tried under one set of gains."""
_FACTORS = (1.1, 1.2, 1.35, 1.5, 1.75, 2, 2.5, 3, 4, 6, 10, 20, 50, 100, 1000)
_REPEATS = (1.5, 2, 3, 5, 8, 15, 30, 100, 300, 1000)
_LUCK = 2.5
"""New data give another estimate, so the advice asks for this many times what would do with this one."""


@dataclasses.dataclass(frozen=True)
class Remedy:
    """A change that is enough by itself."""

    text: str
    changes: dict[str, Any] = dataclasses.field(default_factory=dict)  # for Project.updated
    samples: int | None = None  # and, if given: record this many steps in all

    def __str__(self) -> str:
        return self.text


def explain(problem: Problem, fitted: Estimate) -> str:
    """The advice for a task that failed, as text to follow the requirement that failed."""
    lines = [*_below_noise(problem)]
    if found := remedies(problem, fitted):
        lines += ["Any one of these would mend it:", *(f"  - {remedy}" for remedy in found)]
    else:
        lines.append(f"No remedy was found within {PATIENCE:g} s. Check that the inputs can move these states.")
    return "\n".join(lines)


def remedies(problem: Problem, fitted: Estimate) -> list[Remedy]:
    """The changes that lead to a certificate, each about as small as will do."""
    if _is_large(problem) and (lean := _leanest(problem, fitted)):
        lags = fixed_lags(lean.model.lags)
        advisor = _Advisor(Problem(problem.project.updated(lags), lean.model, problem.start), lean)
        fewer = f"Use fewer lags, which still pass the checks ({_settings(lags)})."
        if advisor.works({}):
            return [Remedy(fewer, lags)]
        if found := _proposals(advisor):
            return [Remedy(f"{fewer} Then: {r.text}", lags | r.changes, r.samples) for r in found]
    return _proposals(_Advisor(problem, fitted))


def _is_large(problem: Problem) -> bool:
    return problem.horizon * problem.size**4 > _LARGE


def _leanest(problem: Problem, fitted: Estimate) -> Estimate | None:
    """The smallest model with fewer lags that passes the checks. Each lag adds uncertainty, and time to solve."""
    most = problem.model.lags
    options = [Lags(a, b) for a in range(most.states + 1) for b in range(most.inputs + 1)][:-1]
    for lags in sorted(options, key=lambda lags: lags.size(problem.n, problem.m)):
        with contextlib.suppress(DustError):
            project = problem.project.updated(fixed_lags(lags))
            if not (lean := estimate(project, fitted.recording)).failures:
                return lean
    return None


def _proposals(advisor: "_Advisor") -> list[Remedy]:
    found: list[Remedy] = []
    for propose in (advisor.more_data, advisor.looser_target, advisor.wider_limits, advisor.longer_horizon):
        found += propose()
    return found or list(advisor.data_and_tolerance())


def _below_noise(problem: Problem) -> Iterator[str]:
    """The last step's noise comes after the last command, so no law can remove it."""
    noise = problem.model.noise
    for goal in problem.project.task.goals:
        low = [i for i in goal.bounded if goal.stds[i] <= spread(noise)[i]]
        for i in low:
            state = problem.project.states[i]
            yield (
                f"No amount of data will do: the target std of {state.name}, {state.amount(goal.stds[i])}, is below "
                f"the noise of a single step, {state.amount(spread(noise)[i])}."
            )
        if not low and len(goal.bounded) and excess(noise[np.ix_(goal.bounded, goal.bounded)], goal.bound) >= 1:
            yield "No amount of data will do: in a combination of states, the target is below the noise of a step."


class _Advisor:
    def __init__(self, problem: Problem, fitted: Estimate) -> None:
        self.problem, self.project, self.fitted = problem, problem.project, fitted
        self.feedback = None
        if _is_large(problem):
            with contextlib.suppress(DustError):
                self.feedback = find_split(problem, fitted.plants(self.project.design.risk), 1).feedback
        self.deadline = time.monotonic() + PATIENCE

    @property
    def late(self) -> bool:
        return time.monotonic() > self.deadline

    def works(self, changes: dict[str, Any], repeats: float = 1.0) -> bool:
        try:
            changed = dataclasses.replace(self.problem, project=self.project.updated(changes))
            plants = self.fitted.plants(self.project.design.risk, repeats=repeats)
            if self.feedback and all(key.endswith("tolerance") for key in changes):
                split = split_under(changed, plants, self.feedback)
                return split is not None and split.met
            return not self.late and find_split(changed, plants, _ROUNDS).met
        except DustError:
            return False

    def more_data(self) -> Iterator[Remedy]:
        if any(_below_noise(self.problem)):
            return
        if repeats := _least(_REPEATS, lambda repeats: self.works({}, repeats)):
            model, signals = self.problem.model, (*self.project.inputs, *self.project.states)
            samples = int(_round_up(_LUCK * repeats * model.samples))
            m, target = self.problem.m, self.project.task.target.mean
            move = np.nan_to_num(np.abs(target - self.problem.start.mean))
            wanted = self.problem.recorded_spread + np.r_[np.zeros(m), move]
            weakest = signals[int(np.argmax(wanted / independent_spread(model)))]
            yield Remedy(
                f"Record more data of the same kind: about {samples} samples ({samples * self.project.period:g} s) "
                f"in place of {model.samples}. Fewer will do if you excite {weakest.name} more.",
                samples=samples,
            )

    def data_and_tolerance(self) -> Iterator[Remedy]:
        """For a task that no single change mends."""
        for repeats in (3, 10, 100):
            if factor := _least(_FACTORS, partial(self._works_looser, ("tolerance",), repeats)):
                changes = self._loosened(("tolerance",), factor)
                samples = int(_round_up(_LUCK * repeats * self.problem.model.samples))
                text = f"Record about {samples} samples of the same kind, and also ask for {_settings(changes)}."
                yield Remedy(text, changes, samples)
                return

    def _works_looser(self, keys: Sequence[str], repeats: float, factor: float) -> bool:
        return self.works(self._loosened(keys, factor), repeats)

    def looser_target(self) -> Iterator[Remedy]:
        """A wider tolerance, or a wider spread, or both if neither is enough."""
        found = False
        for keys in (("tolerance",), ("std",), ("std", "tolerance")):
            if found and len(keys) == 2:
                return
            if factor := _least(_FACTORS, partial(self._works_looser, keys, 1.0)):
                changes, found = self._loosened(keys, factor), True
                what = " and ".join("spread" if key == "std" else key for key in keys)
                yield Remedy(f"Ask for the least {what} found to be certifiable: {_settings(changes)}.", changes)

    def _loosened(self, keys: Sequence[str], factor: float) -> dict[str, Any]:
        task, changes = self.project.task, dict[str, Any]()
        goals = {"task.target": task.target} | {f"task.waypoints.{i}": w for i, w in enumerate(task.waypoints)}
        for path, goal in goals.items():
            if "std" in keys and goal.covariance is not None:
                changes[f"{path}.covariance"] = [_listed(row * factor**2) for row in goal.covariance]
            elif "std" in keys:
                changes[f"{path}.std"] = _listed(goal.stds * factor, _round_up)
            if "tolerance" in keys:
                changes[f"{path}.tolerance"] = _listed(goal.tolerances * factor, _round_up)
        return changes

    def wider_limits(self) -> Iterator[Remedy]:
        def widened(factor: float) -> dict[str, Any]:
            changes, project, m = dict[str, Any](), self.project, self.problem.m
            for i, signal in enumerate((*project.inputs, *project.states)):
                low, high = signal.limits
                if np.isfinite(signal.limits).any():
                    half = (high - low) / 2 if np.isfinite(high - low) else self.problem.recorded_spread[i]
                    step = _round_up((factor - 1) * half)
                    changes[f"inputs.{i}.limits" if i < m else f"states.{i - m}.limits"] = [
                        low - step,
                        high + step,
                    ]
            for i, plane in enumerate(project.task.half_planes):
                size = np.linalg.norm(plane.normal * self.problem.recorded_spread[m:])
                changes[f"task.half_planes.{i}.bound"] = plane.bound + _round_up((factor - 1) * float(size))
            return changes

        if widened(2) and (factor := _least(_FACTORS[:11], lambda factor: self.works(widened(factor)))):
            changes = widened(factor)
            yield Remedy(f"Allow wider limits, if the robot has them: {_settings(changes)}.", changes)

    def longer_horizon(self) -> Iterator[Remedy]:
        steps = sorted({min(math.ceil(self.problem.horizon * f), MAX_HORIZON) for f in (1.25, 1.5, 2, 3, 5)})
        if horizon := _least(steps, lambda horizon: self.works({"task.horizon": horizon})):
            yield Remedy(f"Allow a longer horizon: task.horizon: {horizon}.", {"task.horizon": horizon})


def _least(ladder: Sequence[Any], works: Callable[[Any], bool]) -> Any:
    """The first rung that works, by bisection; None if the last does not."""
    if not works(ladder[-1]):
        return None
    return ladder[bisect.bisect_left(ladder, True, hi=len(ladder) - 1, key=works)]


def _round_up(value: float) -> float:
    """To two significant digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.ceil(value / unit - 1e-9) * unit:.2g}")


def _listed(values: Array, convert: Callable[[float], float] = float) -> list[float | None]:
    return [None if np.isnan(value) else convert(value) for value in values]


def _settings(changes: dict[str, Any]) -> str:
    def show(value: Any) -> str:
        if isinstance(value, list):
            return f"[{', '.join(map(show, value))}]"
        return "null" if value is None or np.isinf(value) else f"{value:.8g}"

    return "; ".join(f"{path}: {show(value)}" for path, value in changes.items())
