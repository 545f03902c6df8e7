"""The verdict on one law.

The law runs on the model and on robots drawn at random from those that the data leave plausible. A robot's usage of the
task is its highest usage of any requirement. The law meets the task if that is at most 1 on the model, and on all drawn
robots but the few that :mod:`.order_statistic` allows to fail.
"""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from dust_ros.arrays import Array
from dust_ros.estimation.estimate import Estimate
from dust_ros.project import Project, Start
from dust_ros.verification.candidate import CandidateLaw
from dust_ros.verification.disturbances import NoiseSource
from dust_ros.verification.moments import Margin, Moments, control_variate_corrected
from dust_ros.verification.order_statistic import VERDICT_SHARES, allowed_failures, covered_robots, worst_covered
from dust_ros.verification.plausible import SMALLEST_COUNTED_RISK, Robots, draw_robots
from dust_ros.verification.propagation import propagate_robots
from dust_ros.verification.requirements import (
    constraint_usage,
    constraints_of,
    mean_usage,
    only_violations,
    spread_usage,
    task_scale,
)
from dust_ros.verification.robot_runs import RUNS_PER_STATE, Cases
from dust_ros.verification.rollout import ModelRuns, Rollout
from dust_ros.verification.settling import holding_modes, stays_settled

FAILURES_EXPECTED = 10
"""So many robots are drawn that this many would fail at the risk. More take longer, and refuse fewer good laws."""
FEWEST_ROBOTS = 100
"""A verdict draws at least so many, however large the risk, since their envelope gives the stated bounds."""
EXACT_ROBOTS_FACTOR = 2
"""Exact moments are cheap, so they are computed for this many times as many robots."""
ORDINARY_MARGIN = Margin(spread=1.1, mean=0.25 / 1.1)
"""For what no model shows: a tenth on each standard deviation, and a quarter of the unwidened one on each mean."""
NO_MARGIN = Margin(spread=1.0, mean=0.0)
"""For a textbook plant whose whole state is measured. The robots then hold all that the data leave open."""
SAMPLING_MARGIN = Margin(spread=1.03, mean=0.05)
"""For such a plant where it is simulated: the error of a few thousand runs."""
LARGEST_EXACT = 20
"""Up to this many stacked states, exact moments are quicker than runs."""
NEGLIGIBLE_CLIPPING = 0.01
"""Exact moments ignore clipping, so they serve only up to this ``limit_risk``."""
UNSTATED_HOLDING_STEPS = 48
"""A holding law of which the certificate says nothing is run for at most so many steps. Its poles show the rest."""
HOLDING_SPREAD_CHECKS = 8
"""While holding, the spread is checked at about so many even steps, since each check costs an eigendecomposition."""


@dataclass(frozen=True)
class SampleSizes:
    """How thoroughly a law is tried.

    Attributes:
        robot_fraction: The robots that are drawn, as a fraction of those that a verdict needs.
        runs: The runs of each robot. They show how it differs from the model.
        model_runs: The runs of the model itself. They give its accurate moments.
        seed: The seed of all draws.
    """

    robot_fraction: float
    runs: int
    model_runs: int
    seed: int


MEAN_ONLY = SampleSizes(robot_fraction=0.0, runs=0, model_runs=256, seed=1)
"""The model alone, to see where its mean goes."""
SCREENING = SampleSizes(robot_fraction=0.4, runs=24, model_runs=768, seed=1)
"""A quick look, to choose among laws."""
FULL = SampleSizes(robot_fraction=1.0, runs=48, model_runs=3072, seed=2)
"""A verdict. It has draws of its own, since those on which a law was chosen are biased in its favour."""

RequirementKind: TypeAlias = Literal["mean", "spread", "limit"]


class Requirement(NamedTuple):
    """One thing that the task asks up to the horizon.

    Attributes:
        kind: The tolerance of a mean, the bound on a covariance, or a chance constraint.
        goal: The index in the task's goals; 0 for a limit.
        entry: The index of the state for a mean, and of the constraint for a limit; 0 for a spread.
    """

    kind: RequirementKind
    goal: int
    entry: int


@dataclass(frozen=True, eq=False)
class Verification:
    """How one law does on the plausible robots. A usage of at most 1 means that a requirement is met.

    Attributes:
        project: The task.
        law: The law.
        moments: The robots' moments, holding included, with the margin on their spreads. The first robot is the model.
        margin: What is added for the ways in which a robot differs from any model of it.
        failures: How many of the drawn robots may fail.
        model_mean: The model's mean of ``[u; s]`` at each step, holding included, ``(T + 1, m + S)``.
        model_covariance: Computes the model's covariance of ``s``, ``(T + 1, S, S)``, which few laws need.
        stable: Whether each robot's slow modes decay under the holding law, ``(R,)``.
        seed: That of the robots' draws.
    """

    project: Project
    law: CandidateLaw
    moments: Moments
    margin: Margin
    failures: int
    model_mean: Array
    model_covariance: Callable[[], Array]
    stable: Array
    seed: int

    @cached_property
    def usage_by_requirement(self) -> dict[Requirement, Array]:
        """Each robot's usage ``(R,)`` of each requirement up to the horizon."""
        usage = {}
        for number, goal in enumerate(self.project.task.goals):
            at = slice(goal.step, goal.step + 1)
            of_means = mean_usage(self.moments, goal, at, self.margin)
            for state in goal.aimed:
                usage[Requirement("mean", number, int(state))] = of_means[:, state]
            usage[Requirement("spread", number, 0)] = spread_usage(self.moments, goal, at)
        for index, of_limit in enumerate(self._constraint_usage(range(self.law.horizon)).T):
            usage[Requirement("limit", 0, index)] = of_limit
        return usage

    @cached_property
    def usage_by_robot(self) -> Array:
        """Each robot's highest usage up to the horizon, ``(R,)``. A limit counts only if it is violated."""
        counted = [
            only_violations(usage) if requirement.kind == "limit" else usage
            for requirement, usage in self.usage_by_requirement.items()
        ]
        return np.max(counted, axis=0)

    @cached_property
    def holding_usage_by_robot(self) -> Array:
        """Each robot's highest usage of the target while holding, ``(R,)``.

        It is infinite for a robot that does not stay settled or violates a limit, and for all without a holding law.
        """
        horizon = self.law.horizon
        last = self.moments.steps
        if last == horizon:
            return np.full(len(self.stable), np.inf)
        target = self.project.task.target
        stride = max((last - horizon) // HOLDING_SPREAD_CHECKS, 1)
        of_means = mean_usage(self.moments, target, slice(horizon + 1, None), self.margin).max(axis=1)
        of_spread = spread_usage(self.moments, target, slice(last, horizon, -stride))
        within_limits = (self._constraint_usage(range(horizon, last)) <= 1).all(axis=1)
        settled = stays_settled(self.moments, horizon, task_scale(self.project))
        return np.where(within_limits & settled & self.stable, np.maximum(of_means, of_spread), np.inf)

    @property
    def usage(self) -> float:
        """The usage of the task that all robots stay within, but for those that may fail."""
        return self.quantile(self.usage_by_robot)

    @property
    def met(self) -> bool:
        """Whether the target, the waypoints and the limits hold together, at the risk. This is the verdict."""
        return self.usage <= 1

    @property
    def meets_the_goals(self) -> bool:
        """Whether each mean and each spread is as the task asks, whatever becomes of the limits."""
        return max(self.worst("mean"), self.worst("spread")) <= 1

    @property
    def holds(self) -> bool:
        """Whether the holding law keeps the robot settled and within its limits.

        The robots that fail at this and those that fail the task are counted together. For a law that misses the task,
        its own usage takes the place of 1.
        """
        is_held = np.isfinite(self.holding_usage_by_robot)
        return self.quantile(np.where(is_held, self.usage_by_robot, np.inf)) <= max(self.usage, 1)

    @property
    def usage_with_holding(self) -> float:
        """Like :attr:`usage`, with the target also asked of the steps of holding."""
        return self.quantile(np.maximum(self.usage_by_robot, self.holding_usage_by_robot))

    @property
    def covered(self) -> Array:
        """The indices of the robots that the certificate speaks for: all but the worst few, which may fail."""
        scores = self.usage_by_robot
        if self.holds:
            holding = self.holding_usage_by_robot
            if not self.usage_with_holding <= 1:
                # The target is not claimed while holding, so all that counts there is to stay settled.
                holding = np.where(np.isinf(holding), holding, 0)
            scores = np.maximum(scores, holding)
        return covered_robots(scores, self.failures)

    def worst(self, kind: RequirementKind, *, model_only: bool = False) -> float:
        """The highest usage among the requirements of one kind.

        Args:
            kind: ``mean``, ``spread`` or ``limit``.
            model_only: Judge the model alone, in place of the :meth:`quantile` over the robots.

        Returns:
            That usage, or 0 if the task has no such requirement.
        """
        robots = slice(1) if model_only else slice(None)
        of_the_kind = [usage for requirement, usage in self.usage_by_requirement.items() if requirement.kind == kind]
        return max((self.quantile(usage[robots]) for usage in of_the_kind), default=0.0)

    def quantile(self, usage: Array) -> float:
        """The order statistic by which the robots are judged.

        Args:
            usage: Each robot's usage of anything, ``(R,)``, with the model first.

        Returns:
            The highest of them, once the drawn robots that may fail are left out.
        """
        return worst_covered(usage, self.failures)

    def _constraint_usage(self, steps: range) -> Array:
        risk = self.project.design.limit_risk
        return constraint_usage(self.moments, constraints_of(self.project), steps, risk, self.margin)


class Verifier:
    """Tries laws for one task on the robots of one estimate. The same law always gets the same verdict.

    Args:
        project: The task and the risks.
        start: Where the robot starts.
        fitted: The estimate.
        data_multiple: Gives the verdicts to expect from that many times as much data of the same kind.

    Attributes:
        risk: The project's risk, divided by the number of lengths at which the experiment could have stopped. That is
            the Bonferroni correction for an experiment that stops on its own data.
    """

    def __init__(self, project: Project, start: Start, fitted: Estimate, data_multiple: float = 1.0) -> None:
        self.project = project
        self.start = start
        self.fitted = fitted
        self.risk = project.design.risk / fitted.recording.ends
        self.data_multiple = data_multiple
        self._robots: dict[tuple[int, int], Robots] = {}

    @cached_property
    def noise(self) -> NoiseSource:
        """What disturbs the runs."""
        return NoiseSource(self.fitted)

    def verify(self, law: CandidateLaw, sizes: SampleSizes = FULL, earlier_verdicts: int = 0) -> Verification:
        """Run a law on the plausible robots, and its holding law for as long as that takes to settle.

        Args:
            law: The law.
            sizes: How thoroughly to try it. Only ``FULL`` gives a verdict that a certificate may rest on.
            earlier_verdicts: How many other laws have had a verdict in this design. Each makes this one stricter.

        Returns:
            How the law does.
        """
        is_a_verdict = sizes == FULL
        if earlier_verdicts:  # this law may have been shaped by the draws of those
            sizes = dataclasses.replace(sizes, seed=sizes.seed + earlier_verdicts)
        exact = self._has_exact_moments(law)
        counted_risk = max(self.risk, SMALLEST_COUNTED_RISK)
        fraction = sizes.robot_fraction * (EXACT_ROBOTS_FACTOR if exact else 1)
        count = math.ceil(fraction * max(FAILURES_EXPECTED / counted_risk, FEWEST_ROBOTS))
        failures = (
            self.allowed_failures(count, earlier_verdicts) if is_a_verdict else allowed_failures(count, counted_risk)
        )
        robots = self.robots(count, sizes.seed)
        modes = holding_modes(law, robots)
        holding_steps = modes.steps
        if self.project.tracking:  # that takes the place of the holding law, which then serves only experiments
            holding_steps = min(holding_steps, UNSTATED_HOLDING_STEPS) if is_a_verdict else 0
        unrolled = law.unrolled(holding_steps)

        model_covariance: Callable[[], Array]
        if exact:
            moments, model_mean, covariance = propagate_robots(self.project, self.start, unrolled, robots)
            model_covariance = covariance.copy
        else:
            moments, model_runs = self._simulate(unrolled, robots, sizes)
            model_mean = model_runs.stacked_mean(law.lags)
            model_covariance = cache(lambda: model_runs.stacked_covariance(law.lags))

        margin = self.margin(exact=exact)
        return Verification(
            project=self.project,
            law=law,
            moments=moments.with_margin(margin),
            margin=margin,
            failures=failures,
            model_mean=model_mean,
            model_covariance=model_covariance,
            stable=modes.stable,
            seed=sizes.seed,
        )

    def allowed_failures(self, count: int, earlier_verdicts: int) -> int:
        """How many of so many drawn robots may fail in a verdict, after so many others."""
        return allowed_failures(count, max(self.risk, SMALLEST_COUNTED_RISK), VERDICT_SHARES[earlier_verdicts])

    def margin(self, *, exact: bool) -> Margin:
        """What is added to the robots' moments.

        Args:
            exact: Whether the moments are exact, and not from runs.

        Returns:
            The margin.
        """
        if self.fitted.textbook and not self.fitted.full_model.lags.states:
            return NO_MARGIN if exact else SAMPLING_MARGIN
        return ORDINARY_MARGIN

    def robots(self, count: int, seed: int) -> Robots:
        """The model and some plausible robots. The same arguments always give the same robots.

        Args:
            count: How many to draw, beside the model.
            seed: The seed of the draws.

        Returns:
            The ``count + 1`` robots.
        """
        if (count, seed) not in self._robots:
            rng = np.random.default_rng([seed, 0])  # the second number keeps robots and noise independent
            self._robots[count, seed] = draw_robots(self.fitted, count, self.risk, rng, self.data_multiple)
        return self._robots[count, seed]

    def rollout(self, law: CandidateLaw, robots: Robots, runs: int, seed: int) -> Rollout:
        """Draw the starts and the noise for the simulation of a law.

        Args:
            law: The law, with any holding written out.
            robots: The robots that it may be run on.
            runs: How many runs to draw.
            seed: The seed of the draws.

        Returns:
            The simulation, ready to run.
        """
        rng = np.random.default_rng([seed, 1])
        disturbances = self.noise.draw(robots, law, runs, rng)
        return Rollout(self.project, self.start, law, robots, disturbances, rng)

    def _has_exact_moments(self, law: CandidateLaw) -> bool:
        """Whether propagation is both valid and quicker than runs."""
        size = law.lags.covering(self.fitted.full_model.lags).size(*law.shape)
        limits_commands = any(constraint.on_commands for constraint in constraints_of(self.project))
        may_clip_often = limits_commands and self.project.design.limit_risk > NEGLIGIBLE_CLIPPING
        return self.fitted.textbook and size <= LARGEST_EXACT and not may_clip_often

    def _simulate(self, law: CandidateLaw, robots: Robots, sizes: SampleSizes) -> tuple[Moments, ModelRuns]:
        """The robots' moments from a few runs of each, and the many runs of the model that corrected them."""
        n, _ = law.shape
        rollout = self.rollout(law, robots, sizes.model_runs, sizes.seed)
        model_runs = rollout.model_runs(with_tails=len(robots) > 1)
        if len(robots) == 1:
            return model_runs.moments, model_runs
        sampled = rollout.moments(Cases.of(np.arange(len(robots)), max(sizes.runs, RUNS_PER_STATE * n)))
        return control_variate_corrected(sampled, model_runs.moments, task_scale(self.project)), model_runs
