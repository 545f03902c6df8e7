"""Limits as chance constraints, and the region that the data covered."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from dust_ros.arrays import Array
from dust_ros.steering.problem import Problem


@dataclass(frozen=True, eq=False)
class Limit:
    """``low <= direction . [u; s] <= high``, to hold at each of ``steps`` with probability ``1 - risk``."""

    name: str
    direction: Array
    low: float
    high: float
    steps: range
    risk: float
    stretch: float  # how much further out the noise's tail lies than a Gaussian's

    def margin(self, std: Array) -> Array:
        """How far inside either end the mean must stay, so that both tails together hold the risk."""
        std = np.maximum(std * self.stretch, 1e-150)
        width = (self.high - self.low) / std
        near = np.full_like(std, -ndtri(self.risk / 2))
        for _ in range(8):  # each iterate is valid, and closer to the least one
            near = -ndtri(self.risk - np.minimum(ndtr(near - width), self.risk / 2))
        return near * std

    def budget(self, mean: float | None = None) -> float:
        """A variance that keeps the risk about ``mean``, by default the middle, with a little to spare."""
        room = (self.high - self.low) / 2 if mean is None else min(self.high - mean, mean - self.low)
        return float((0.95 * max(room, 0.0) / (self.stretch * ndtri(self.risk / 2))) ** 2)


def limits_of(problem: Problem, kurtosis: float) -> list[Limit]:
    """The limits of inputs at steps 0 to N - 1, and of states and half-planes at steps 1 to N."""
    project, m, risk = problem.project, problem.m, problem.project.design.limit_risk
    unit = np.eye(m + problem.size)
    found = [(s.name, unit[i], *s.limits) for i, s in enumerate((*project.inputs, *project.states))]
    found += [
        (plane.name or f"half-plane {i + 1}", plane.normal @ unit[m : m + problem.n], -np.inf, plane.bound)
        for i, plane in enumerate(project.task.half_planes)
    ]
    stretch = 1.0
    if kurtosis > 0:  # the tail of the Student distribution with that kurtosis
        dof = 4 + 6 / kurtosis
        stretch = max(1.0, float(stdtrit(dof, risk / 2) * np.sqrt(1 - 2 / dof) / ndtri(risk / 2)))
    return [
        Limit(name, f, low, high, range(int(i >= m), problem.horizon + int(i >= m)), risk, stretch)
        for i, (name, f, low, high) in enumerate(found)
        if np.isfinite([low, high]).any()
    ]


@dataclass(frozen=True, eq=False)
class Coverage:
    """The range of ``[u; x]`` in the data. A plan's reach is its distance from the middle over half of it."""

    middle: Array
    half: Array
    allowed: Array  # the reach that a certified plan may have

    @classmethod
    def of(cls, problem: Problem) -> "Coverage":
        """The start is not the plan's choice, so it may lie up to 2.5 times further out than the rest."""
        *_, low, high = (part[: problem.m + problem.n] for part in problem.model.data.extent)
        middle, half = (high + low) / 2, (high - low) / 2
        start = np.max(np.abs(problem.start.mean - middle[problem.m :]) / half[problem.m :])
        most = problem.project.design.extrapolation
        return cls(middle, half, np.full(len(half), np.clip(1.05 * start, most, 2.5 * most)))

    def reach(self, feedforward: Array, mean: Array) -> Array:
        m = feedforward.shape[1]
        parts = (feedforward - self.middle[:m], mean[:, : len(self.half) - m] - self.middle[m:])
        return np.concatenate([np.abs(part).max(axis=0) for part in parts]) / self.half

    def judge(self, problem: Problem, feedforward: Array, mean: Array) -> tuple[list[str], list[str]]:
        """The reasons to withhold the certificate, and the warnings, for a plan."""
        reasons: list[str] = []
        warnings: list[str] = []
        signals = (*problem.project.inputs, *problem.project.states)
        for i, (signal, reach) in enumerate(zip(signals, self.reach(feedforward, mean), strict=True)):
            low, high = (signal.amount(self.middle[i] + side * self.half[i]) for side in (-1, 1))
            finding = (
                f"The plan leaves the region that the data covered: it takes {signal.name} {reach:.1f} times "
                f"as far as the recorded range, {low} to {high}."
            )
            if reach > self.allowed[i]:
                reasons.append(f"{finding} Record an experiment that covers the move.")
            elif reach > 1.25:
                warnings.append(f"{finding} The robot must be linear that far out.")
        return reasons, warnings
