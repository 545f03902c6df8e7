"""The verdict on one law."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.special import bdtr

from dust_ros.arrays import Array
from dust_ros.estimation.estimate import Estimate
from dust_ros.project import Project, Start
from dust_ros.verification.candidate import Candidate
from dust_ros.verification.plausible import SMALLEST_COUNTED_RISK, Robots, draw_robots
from dust_ros.verification.propagation import propagate_robots
from dust_ros.verification.requirements import (
    Margin,
    Moments,
    constraint_shares,
    constraints_of,
    mean_shares,
    spread_shares,
)
from dust_ros.verification.residuals import draw_disturbances
from dust_ros.verification.rollout import Rollout
from dust_ros.verification.settling import holding_steps, stays_settled

CONFIDENCE = 0.9
"""So sure is it that the robots which happened to be drawn do not understate the share that would fail."""
FAILURES_EXPECTED = 10
"""So many robots are drawn that this many would fail at the risk."""
ORDINARY_MARGIN = Margin(spread=1.1, mean=0.25 / 1.1)
"""A tenth on each standard deviation, and a quarter of it on each mean."""
NO_MARGIN = Margin(spread=1.0, mean=0.0)
"""For a textbook plant whose whole state is measured. The robots then hold all that the data leave open."""
SAMPLING_MARGIN = Margin(spread=1.03, mean=0.05)
"""For such a plant where it is simulated: the error of a few thousand runs."""
LARGEST_EXACT = 20
"""Up to this many stacked states, exact moments are quicker than runs."""
NEGLIGIBLE_CLIPPING = 0.01
"""Exact moments ignore clipping, so they serve only up to this ``limit_risk``."""
LEAST_SPREAD = 1e-3
"""No spread counts as less than this share of the task's, so that noise-free runs have a covariance to divide by."""


@dataclass(frozen=True)
class Effort:
    """How thoroughly a law is tried.

    Attributes:
        robots: The share of the robots that a verdict needs.
        runs: Of each robot. They show how it differs from the model.
        model_runs: Of the model itself. They give the moments.
        seed: Of the draws.
    """

    robots: float
    runs: int
    model_runs: int
    seed: int


MEAN_ONLY = Effort(robots=0.0, runs=0, model_runs=256, seed=1)
SCREENING = Effort(robots=0.4, runs=24, model_runs=768, seed=1)
FULL = Effort(robots=1.0, runs=48, model_runs=3072, seed=2)
"""Choosing among laws on the same draws would flatter the winner, so a verdict has draws of its own."""


@dataclass(frozen=True, eq=False)
class Verification:
    """How one law does on the plausible robots. A share of at most 1 means that a requirement is met.

    Attributes:
        project: The task.
        law: The law.
        moments: The robots' moments, with the margin on their spreads. The first robot is the model.
        margin: The margin.
        failures: How many robots may fail.
        model_mean: The model's mean of ``[u; s]`` at each step, holding included.
        model_covariance: Gives the model's covariance of ``s`` likewise.
        stable: Whether each robot's slow modes decay under the holding law.
    """

    project: Project
    law: Candidate
    moments: Moments
    margin: Margin
    failures: int
    model_mean: Array
    model_covariance: Callable[[], Array]
    stable: Array

    @cached_property
    def shares(self) -> dict[tuple[str, int, int], Array]:
        """Each robot's share of each requirement up to the horizon, by kind, step and index of the state or limit."""
        shares: dict[tuple[str, int, int], Array] = {}
        for number, goal in enumerate(self.project.task.goals):
            at = slice(goal.step, goal.step + 1)
            means = mean_shares(self.moments, goal, at, self.margin)
            shares |= {("mean", number, int(index)): means[:, index] for index in goal.aimed}
            shares["spread", number, 0] = spread_shares(self.moments, goal, at)
        limits = self._constraint_shares(range(self.law.horizon))
        return shares | {("limit", 0, index): column for index, column in enumerate(limits.T)}

    @cached_property
    def task_shares(self) -> Array:
        """Each robot's worst share. A limit counts only if it is violated, since a plan may well run along one."""
        counted = [np.where(s > 1, s, 0.0) if key[0] == "limit" else s for key, s in self.shares.items()]
        return np.max(counted, axis=0)

    @cached_property
    def holding_shares(self) -> Array:
        """Each robot's worst share of the target while holding; infinite if it is unstable or violates a limit."""
        horizon = self.law.horizon
        steps = self.moments.mean.shape[1] - 1
        if steps == horizon:
            return np.full(len(self.stable), np.inf)
        target = self.project.task.target
        means = mean_shares(self.moments, target, slice(horizon + 1, None), self.margin).max(axis=1)
        spreads = spread_shares(self.moments, target, slice(steps, horizon, -max((steps - horizon) // 8, 1)))
        within_limits = (self._constraint_shares(range(horizon, steps)) <= 1).all(axis=1)
        settled = stays_settled(self.moments, horizon, task_scale(self.project))
        return np.where(within_limits & settled & self.stable, np.maximum(means, spreads), np.inf)

    @property
    def share(self) -> float:
        """The share of the task that all robots but those which may fail stay within."""
        return self.quantile(self.task_shares)

    @property
    def met(self) -> bool:
        """Whether the target, the waypoints and the limits hold together, at the risk."""
        return self.share <= 1

    @property
    def holds(self) -> bool:
        """Whether, together with that, the holding law keeps the robot settled and within its limits."""
        return self.quantile(np.where(np.isfinite(self.holding_shares), self.task_shares, np.inf)) <= max(self.share, 1)

    @property
    def share_with_holding(self) -> float:
        """Like ``share``, with the target also asked of every step of holding."""
        return self.quantile(np.maximum(self.task_shares, self.holding_shares))

    @property
    def covered(self) -> Array:
        """The indices of the robots that the certificate speaks for: all but those which may fail, worst first out."""
        shares = self.task_shares
        if self.holds:
            keeps_target = self.share_with_holding <= 1
            shares = np.maximum(shares, np.where(np.isinf(self.holding_shares) | keeps_target, self.holding_shares, 0))
        return np.r_[0, 1 + np.argsort(shares[1:], kind="stable")[: len(shares) - 1 - self.failures]]

    def worst(self, kind: str, *, model_only: bool = False) -> float:
        """The highest share among the requirements of one kind: ``mean``, ``spread`` or ``limit``."""
        own = [shares[:1] if model_only else shares for key, shares in self.shares.items() if key[0] == kind]
        return max(map(self.quantile, own), default=0.0)

    def quantile(self, shares: Array) -> float:
        """The order statistic of the robots' shares: the worst of those that must not fail, the model among them."""
        return float(max(shares[0], np.sort(shares[1:])[-1 - self.failures] if len(shares) > 1 else 0.0))

    def _constraint_shares(self, steps: range) -> Array:
        risk = self.project.design.limit_risk
        return constraint_shares(self.moments, constraints_of(self.project), steps, risk, self.margin)


class Verifier:
    """Tries laws for one task on the robots of one estimate. The same law always gets the same verdict.

    Args:
        project: The task and the risks.
        start: Where the robot starts.
        fitted: The estimate.
        data_multiple: Gives the verdicts to expect from that many times as much data of the same kind.
    """

    def __init__(self, project: Project, start: Start, fitted: Estimate, data_multiple: float = 1.0) -> None:
        self.project = project
        self.start = start
        self.fitted = fitted
        self.risk = project.design.risk / fitted.recording.ends
        self.data_multiple = data_multiple
        self._robots: dict[tuple[int, int], Robots] = {}

    def verify(self, law: Candidate, effort: Effort = FULL) -> Verification:
        """Run a law, and its holding law for as long as that takes to settle, on the plausible robots."""
        exact = self._is_exact(law)
        counted_risk = max(self.risk, SMALLEST_COUNTED_RISK)
        count = math.ceil(effort.robots * (1 + exact) * max(FAILURES_EXPECTED / counted_risk, 100))
        robots = self.robots(count, effort.seed)
        steps, stable = holding_steps(law, robots)
        unrolled = law.unrolled(steps)
        model_covariance: Callable[[], Array]
        if exact:
            moments, mean, covariance = propagate_robots(self.project, self.start, unrolled, robots)
            model_covariance = covariance.copy
        else:
            moments, mean, model_covariance = self._simulate(unrolled, robots, effort)
        margin = self.margin(exact=exact)
        # The most failures that so many robots would show with a chance below 1 - CONFIDENCE, were the risk just met.
        failures = max(int(np.sum(bdtr(np.arange(count), count, counted_risk) <= 1 - CONFIDENCE)) - 1, 0)
        return Verification(
            self.project, law, moments.with_margin(margin), margin, failures, mean, model_covariance, stable
        )

    def margin(self, *, exact: bool) -> Margin:
        """What is added to moments, which are either exact or from runs."""
        if self.fitted.textbook and not self.fitted.full_model.lags.states:
            return NO_MARGIN if exact else SAMPLING_MARGIN
        return ORDINARY_MARGIN

    def robots(self, count: int, seed: int) -> Robots:
        """The model and so many plausible robots."""
        if (count, seed) not in self._robots:
            rng = np.random.default_rng([seed, 0])
            self._robots[count, seed] = draw_robots(self.fitted, count, self.risk, rng, self.data_multiple)
        return self._robots[count, seed]

    def rollout(self, law: Candidate, robots: Robots, runs: int, seed: int) -> Rollout:
        """The simulation of a law, with so many runs drawn."""
        rng = np.random.default_rng([seed, 1])
        disturbances = draw_disturbances(self.fitted, robots, law, runs, rng)
        return Rollout(self.project, self.start, law, robots, disturbances, rng)

    def _is_exact(self, law: Candidate) -> bool:
        clipped = any(constraint.on_commands for constraint in constraints_of(self.project))
        return (
            self.fitted.textbook
            and law.lags.covering(self.fitted.full_model.lags).size(*law.shape) <= LARGEST_EXACT
            and not (clipped and self.project.design.limit_risk > NEGLIGIBLE_CLIPPING)
        )

    def _simulate(self, law: Candidate, robots: Robots, effort: Effort) -> tuple[Moments, Array, Callable[[], Array]]:
        n = law.shape[0]
        rollout = self.rollout(law, robots, effort.model_runs, effort.seed)
        model_runs = rollout.run(np.zeros(1, dtype=int), effort.model_runs)
        moments = model_runs.moments(n)
        if len(robots) > 1:
            tails = model_runs.tail_factors(self.project.design.limit_risk)
            moments = dataclasses.replace(moments, constraint_std=moments.constraint_std * tails)
            few = rollout.moments(np.arange(len(robots)), max(effort.runs, 4 * n))
            moments = anchored(few, moments, task_scale(self.project))
        return moments, model_runs.stacked_mean(law.lags, n), cache(lambda: model_runs.stacked_covariance(law.lags, n))


def anchored(few: Moments, anchor: Moments, scale: Array) -> Moments:
    """The moments from a few runs of each robot, corrected so that the first robot's are those of ``anchor``.

    All robots met the same noise, so they share the luck of those runs, and a control variate removes it:
    ``Sigma_r -> T Sigma_r T'`` with ``T = anchor^(1/2) Sigma_0^(-1/2)``.
    """
    floor = np.diag((LEAST_SPREAD * np.where(np.isfinite(scale), scale, 0.0)) ** 2 + 1e-200)

    def factor(covariance: Array) -> Array:
        return np.linalg.cholesky(covariance + floor + 1e-9 * covariance * np.eye(len(scale)))

    T = factor(anchor.covariance[0]) @ np.linalg.inv(factor(few.covariance[0]))
    least = 1e-3 * anchor.constraint_std + 1e-150
    return Moments(
        few.mean - few.mean[0] + anchor.mean,
        T @ (few.covariance + floor) @ T.swapaxes(1, 2),
        few.constraint_mean - few.constraint_mean[0] + anchor.constraint_mean,
        (few.constraint_std + least) / (few.constraint_std[0] + least) * anchor.constraint_std,
    )


def task_scale(project: Project) -> Array:
    """The finest distance that the task cares about in each state; infinite for a free one."""
    sizes = [size for goal in project.task.goals for size in (goal.stds, goal.tolerances)]
    return np.nan_to_num(sizes, nan=np.inf, posinf=np.inf).min(axis=0)
