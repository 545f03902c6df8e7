"""Tries tracking laws on the plausible robots, and keeps the first that meets the target everywhere in its range.

A law is one feedback with one reference. Laws are screened on a few robots, and the best are then verified on the
robots of the plan's verdict. Where one gain does not suit the whole range, the feedback gets gain scheduling.
"""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from dust_ros.arrays import Array, spread
from dust_ros.policy.schedule import Schedule
from dust_ros.policy.tracking import Allowances, Handover, IntegralFeedback, SetPoints, Tracking, TrackingBounds
from dust_ros.steering.coverage import Coverage
from dust_ros.steering.integral_action import MODEST_LOAD
from dust_ros.steering.law_search import on_the_full_model
from dust_ros.steering.loop_margins import REDUCED_MARGINS
from dust_ros.steering.screening import WORTH_A_VERDICT
from dust_ros.steering.tracking.dead_zones import dead_zones
from dust_ros.steering.tracking.equilibria import Equilibria
from dust_ros.steering.tracking.integral_regulator import ROOM_SIGMAS, IntegralRegulator, regulators
from dust_ros.steering.tracking.reference import ReferenceCandidate, reference_candidates
from dust_ros.steering.tracking.state_reduction import on_columns
from dust_ros.verification.order_statistic import VERDICT_SHARES, covered_robots
from dust_ros.verification.plausible import Robots
from dust_ros.verification.tracking.loads import LoadTrial
from dust_ros.verification.tracking.moves import MoveSequence, TrackingSampleSizes, simulate_moves
from dust_ros.verification.tracking.stated_bounds import VerifiedTracking
from dust_ros.verification.tracking.tracking_requirements import TrackingRequirements, with_rest
from dust_ros.verification.tracking.tracking_rollout import PlanEnd, TrackingSetup
from dust_ros.verification.verify import SCREENING, Verification, Verifier

SCREENING_ROBOTS = 20
"""Screening runs on so many robots. They are few, since it only chooses among laws."""
SCREENING_FAILURES = 1
"""So many of those may fail, which is the fraction of a verdict at the default risk."""
SCREENING_SIZES = TrackingSampleSizes(runs=8, model_runs=192, seed=1)
"""A quick look, to choose among laws."""
VERDICT_SIZES = TrackingSampleSizes(runs=12, model_runs=768, seed=2)
"""A verdict. It has draws of its own, since those on which a law was chosen are biased in its favour."""
GOOD_USAGE = 0.93
"""A law that screening finds within this usage ends the search. The rest is room for the verdict to differ."""
STEADIER = 0.97
"""Once a law passes screening, a slower one is worth its time only if it has less than this share of that spread."""
OVERSHOOT = 1.5
"""If the model overshoots by more tolerances than this, as behind a speed limit, a slower reference is tried too."""
HOPELESS = 4.0
"""Beyond this usage of the spread, neither more time nor a slower reference would help."""
CLEARLY_WORSE = 1.3
"""If a gentler law has this many times the usage of a firmer one, those that are gentler still are not tried."""
FEWEST_STEPS = 24
"""Robots get the steps to settle that the linear model needs, but at least so many, since the last third is judged."""
MOST_STEPS = 900
"""And at most so many, which bounds the time that a verdict takes."""
MORE_TIME = 2.5
"""Robots that are only late are run again with this many times the steps. A smaller factor would take more tries."""
SLOWER_ROBOTS = 1.4
"""The verdict has more robots than screening, and its slowest may take this many times as long to settle."""
LONGEST_RAMP = 400
"""Slower set points are simulated at the rate that crosses their range in so many steps, which is harder to follow."""
RAMP_ROUNDING = 1e-9
"""In steps. A ramp is rounded up to whole steps, but a rounding error must not add one."""
FORGOTTEN = 0.05
"""What the guard remembers of a move of the set points once the robot should have settled."""
REFERENCE_SLACK = 0.25
"""The guard believes a reference up to this fraction of its simulated range beyond it, as not every move was tried."""
HANDOVER_STEPS = 5
"""The plan's last law fades out over so many steps, so that the command does not jump (bumpless transfer)."""
GAIN_NODES = {1: 5, 2: 3, 3: 2, 4: 2}
"""The nodes on each axis of a grid of gains, by the number of set points. With more, one gain must do."""
WORTH_SCHEDULING = 1.5
"""Gains are scheduled if the single one does this many times worse against a load somewhere than the local one."""
USABLE_ROOM = 0.9
"""A load may use this fraction of the room that rest leaves a command. The rest is needed to win back what it took."""
MOST_LOAD = 1.0
"""No load is stated beyond so many recorded spreads of the command."""


@dataclass(frozen=True, eq=False)
class TrackingTrial:
    """A tracking law, and how it did.

    Attributes:
        tracking: The law, at the rates that were simulated, and with no allowances for the guard yet.
        regulator: Its feedback on the linear model.
        steps: How long the robots got to settle.
        sequence: How they did.
        covered: The indices of the robots that must pass: the model, and the others but for the worst few.
    """

    tracking: Tracking
    regulator: IntegralRegulator
    steps: int
    sequence: MoveSequence
    covered: Array

    @property
    def usage(self) -> float:
        """The highest usage among the robots that must pass. At most 1 meets the target and the limits."""
        return float(self.sequence.usage_by_robot[self.covered].max())

    @property
    def needed_steps(self) -> int:
        """How long the robots of a verdict are to get, which is less if these had far more than they needed."""
        after_ramps = [move.settling_steps[self.covered].max() - move.ramp_steps for move in self.sequence.completed]
        return int(np.clip(with_rest(SLOWER_ROBOTS * max(after_ramps)), FEWEST_STEPS, self.steps))

    @property
    def violates_a_limit(self) -> bool:
        """Whether one of those robots violates a limit of the states too often."""
        return bool(self.sequence.limit_usage[self.covered].max(initial=0.0) > 1)

    @property
    def is_hopeless(self) -> bool:
        """Whether the robots shake so much that the feedback itself is at fault."""
        return bool(self.sequence.spread_usage[self.covered].max() > HOPELESS)

    @property
    def needs_more_time(self) -> bool:
        """Whether the robots are only late."""
        is_late = self.usage > 1 or self.sequence.mean_usage[self.covered].max() > GOOD_USAGE
        return is_late and not self.is_hopeless and self.sequence.is_still_settling(self.covered)

    @property
    def needs_a_slower_reference(self) -> bool:
        """Whether the law violates a limit, or is good but for its overshoot, and its feedback is not at fault."""
        if self.is_hopeless:
            return False
        return self.violates_a_limit or (self.overshoot > OVERSHOOT and self.usage <= GOOD_USAGE)

    @property
    def overshoot(self) -> float:
        """How far the model goes beyond its set points after the takeover, in tolerances."""
        states = self.tracking.set_points.states
        tolerances = self.regulator.equilibria.problem.project.task.target.tolerances[states]
        overshoots = []
        for move in self.sequence.completed[1:]:
            positions = move.mean[0][:, states]
            wanted = move.response.wanted
            direction = np.sign(wanted - positions[0])
            overshoots.append((direction * (positions - wanted) / tolerances).max())
        return float(max(overshoots, default=0.0))

    @property
    def rank(self) -> tuple[float, float]:
        """Lower is better: room in the target comes first, and then little overshoot."""
        return max(self.usage, GOOD_USAGE), max(self.overshoot, OVERSHOOT)


class TrackingSearch:
    """The search for one task.

    Args:
        equilibria: The task on the model that shapes the law.
        verifier: Holds the estimate, and draws the robots.
        plan_end: Where the plan ends.
        plan: The verdict on the plan. Its robots that failed count among those which may fail here.
    """

    def __init__(self, equilibria: Equilibria, verifier: Verifier, plan_end: PlanEnd, plan: Verification) -> None:
        self._equilibria = equilibria
        self._verifier = verifier
        self._plan = plan
        self._setup = TrackingSetup(verifier.project, verifier.fitted, verifier.noise, plan_end)
        self._coverage = Coverage.of(on_the_full_model(verifier))

    @cached_property
    def requirements(self) -> TrackingRequirements:
        """What each law is judged by."""
        return TrackingRequirements(self._verifier.project, self._equilibria.held, self._verifier.margin(exact=False))

    def best(self, progress: Callable[[str], None]) -> TrackingTrial | None:
        """The first law that meets the target, or else the best one. None if no law could be computed.

        A trial whose usage is at most 1 is always from a full verdict, and never from screening.
        """
        screened = sorted(self._screened(), key=lambda trial: trial.rank)
        progress("verifying tracking")
        verified: list[TrackingTrial] = []
        for earlier_verdicts, trial in enumerate(screened[: len(VERDICT_SHARES)]):
            if trial.usage > WORTH_A_VERDICT:
                return verified[0] if verified else trial
            # Another verdict is only for a law that passed screening, after the last one has failed.
            if verified and (verified[-1].usage <= 1 or trial.usage > 1):
                break
            verify = partial(self._verify, earlier_verdicts=earlier_verdicts)
            verified.append(_with_enough_time(verify, trial.tracking, trial.regulator, trial.needed_steps))
        return min(verified, key=lambda trial: trial.usage, default=None)

    def finish(self, trial: TrackingTrial) -> tuple[Tracking, TrackingBounds]:
        """Try loads on a law that passed. Gives the law with its true rates and its allowances, and its bounds."""
        regulator = trial.regulator
        steps = max(trial.steps, min(2 * regulator.recovery_steps, MOST_STEPS))
        loads = LoadTrial(
            self._setup, self.requirements, trial.tracking, self._verdict_robots, trial.covered, trial.sequence, steps
        )
        rejection = loads.largest(self._room_for_loads(regulator))
        verified = VerifiedTracking(self._setup, trial.tracking, trial.sequence, trial.covered, rejection)

        modest_deviation = MODEST_LOAD * np.abs(regulator.load_response).max(axis=0).sum(axis=1)
        allowances = verified.allowances(modest_deviation, regulator.recovery_steps)
        set_points = self._equilibria.set_points
        ramps = self._equilibria.widths / set_points.max_step
        longest_ramp = math.ceil(ramps.max(initial=0.0) - RAMP_ROUNDING)
        tracking = dataclasses.replace(trial.tracking, set_points=set_points, allowances=allowances)
        return tracking, verified.bounds(longest_ramp)

    @property
    def _verdict_robots(self) -> Robots:
        """As many robots as the plan's verdict had, from the same seed. On the same estimate they are the very same."""
        return self._verifier.robots(len(self._plan.usage_by_robot) - 1, self._plan.seed)

    @cached_property
    def _simulated_set_points(self) -> SetPoints:
        set_points = self._equilibria.set_points
        max_step = np.maximum(set_points.max_step, self._equilibria.widths / LONGEST_RAMP)
        return dataclasses.replace(set_points, max_step=max_step)

    def _screened(self) -> list[TrackingTrial]:
        """Screen each feedback until one has room. Its reference gets slower for as long as that may help."""
        equilibria = self._equilibria
        dynamics = equilibria.dynamics(equilibria.single_node)[0]
        recorded_commands = np.transpose([self._coverage.recorded(j) for j in range(equilibria.problem.m)])
        references = reference_candidates(equilibria, self._simulated_set_points, dynamics, recorded_commands)
        if not references:
            return []

        trials: list[TrackingTrial] = []
        for regulator in regulators(equilibria, dynamics):
            if _is_too_gentle(regulator, trials):
                continue
            gains = _gain_schedule(regulator)
            for reference in references:
                steps = int(np.clip(with_rest(reference.steps + regulator.recovery_steps), FEWEST_STEPS, MOST_STEPS))
                trials.append(_with_enough_time(self._screen, self._law(gains, reference, steps), regulator, steps))
                if not trials[-1].needs_a_slower_reference:
                    break
            if any(trial.usage <= GOOD_USAGE for trial in trials):
                break
        return trials

    def _screen(self, tracking: Tracking, regulator: IntegralRegulator, steps: int) -> TrackingTrial:
        robots = self._verifier.robots(SCREENING_ROBOTS, SCREENING.seed)
        sequence = simulate_moves(self._setup, self.requirements, tracking, robots, steps, SCREENING_SIZES)
        covered = covered_robots(sequence.usage_by_robot, SCREENING_FAILURES)
        return TrackingTrial(tracking, regulator, steps, sequence, covered)

    def _verify(
        self, tracking: Tracking, regulator: IntegralRegulator, steps: int, earlier_verdicts: int
    ) -> TrackingTrial:
        """The plan and tracking must hold together, so the robots that may fail are counted over both."""
        sequence = simulate_moves(self._setup, self.requirements, tracking, self._verdict_robots, steps, VERDICT_SIZES)
        # Those that failed the plan are left out first, then those that fail here, and then the slowest to settle.
        lateness = sequence.settling_steps / (1.0 + sequence.settling_steps.max())  # below 1
        usage = np.minimum(sequence.usage_by_robot, np.finfo(float).max)  # so that no tie with infinity arises
        scores = np.where(usage > 1, usage, lateness)
        scores[self._plan.usage_by_robot > 1] = np.inf
        failures = min(self._plan.failures, self._verifier.allowed_failures(len(scores) - 1, earlier_verdicts))
        return TrackingTrial(tracking, regulator, steps, sequence, covered_robots(scores, failures))

    def _law(self, gains: Schedule, reference: ReferenceCandidate, steps: int) -> Tracking:
        """The whole law, with only those allowances that do not depend on verification."""
        equilibria = self._equilibria
        problem = equilibria.problem
        n = problem.n
        m = problem.m
        plan_end = self._setup.plan_end
        at_target = reference.model.offsets.at(equilibria.set_points.target)
        rest = plan_end.lags.rest_matrix(n, m) @ at_target  # [u; s]
        # A plan with integral action has deeper lags than the model, and all of a policy has the same.
        columns = problem.model.lags.columns_in(plan_end.lags, n, m)
        model, gains = on_columns(reference.model, gains, columns[m:] - m, len(plan_end.mean))
        planned_command_at_rest = plan_end.command + plan_end.gain @ (rest[m:] - plan_end.mean)
        low, high = reference.state_range
        slack = REFERENCE_SLACK * (high - low)
        return Tracking(
            set_points=self._simulated_set_points,
            reference=model,
            feedback=IntegralFeedback(equilibria.integrated, gains, dead_zones(equilibria)),
            handover=Handover(plan_end.gain, planned_command_at_rest - rest[:m], HANDOVER_STEPS),
            allowances=Allowances(
                std=spread(plan_end.covariance)[:n],
                settled=np.zeros(n),
                moving=np.zeros(n),
                loaded=np.zeros(n),
                planned=np.zeros((problem.horizon + 1, n)),
                fading=FORGOTTEN ** (1 / steps),
                patience=0,
                reference_range=np.array([low - slack, high + slack]),
                least_load=np.zeros(m),
            ),
        )

    def _room_for_loads(self, regulator: IntegralRegulator) -> Array:
        """Per input, the largest load whose balancing command stays within the limits and the data, at any rest."""
        problem = self._equilibria.problem
        m = problem.m
        low_limit, high_limit = problem.project.input_limits
        low_data, high_data = np.transpose([self._coverage.covered(j) for j in range(m)])
        chatter = ROOM_SIGMAS * regulator.command_std
        lowest = np.maximum(low_limit + chatter, low_data)
        highest = np.minimum(high_limit - chatter, high_data)
        rests = self._equilibria.sampled_rests[:, :m]
        room = np.minimum(highest - rests, rests - lowest).min(axis=0)
        return np.clip(USABLE_ROOM * room, 0.0, MOST_LOAD * problem.recorded_spread[:m])


def _is_too_gentle(regulator: IntegralRegulator, trials: list[TrackingTrial]) -> bool:
    """Whether a law is only slower than one that passes, or slower than one that did clearly worse than a firmer."""
    best = min(trials, key=lambda trial: trial.usage, default=None)
    if best is None or regulator.load_error <= best.regulator.load_error:
        return False
    if best.usage <= 1:
        return regulator.spread_usage > STEADIER * best.regulator.spread_usage
    return any(
        trial.usage > CLEARLY_WORSE * best.usage
        and best.regulator.load_error < trial.regulator.load_error < regulator.load_error
        for trial in trials
    )


def _with_enough_time(
    run: Callable[[Tracking, IntegralRegulator, int], TrackingTrial],
    tracking: Tracking,
    regulator: IntegralRegulator,
    steps: int,
) -> TrackingTrial:
    """Run a law, and again with more steps to settle for as long as the robots are only late and that helps."""
    trial = run(tracking, regulator, steps)
    while trial.usage > GOOD_USAGE and trial.steps < MOST_STEPS and trial.needs_more_time:
        shorter = trial
        trial = run(tracking, regulator, min(round(MORE_TIME * trial.steps), MOST_STEPS))
        if trial.usage > GOOD_USAGE * shorter.usage:
            return min(shorter, trial, key=lambda either: either.usage)
    return trial


def _gain_schedule(regulator: IntegralRegulator) -> Schedule:
    """The regulator's gain everywhere if that will do, and otherwise that of its tuning at each node of a grid."""
    equilibria = regulator.equilibria
    p = len(equilibria.set_points.states)
    single = Schedule(equilibria.span, equilibria.single_node, regulator.gain.reshape(1, -1))
    if not equilibria.problem.model.terms or p not in GAIN_NODES:
        return single

    nodes = (GAIN_NODES[p],) * p
    local_laws = []
    for dynamics in equilibria.dynamics(nodes):
        law = regulator.adapted_to(dynamics)
        if law is None:
            return single
        local_laws.append(law)
    if all(_does_as_well(regulator, law) for law in local_laws):
        return single
    return Schedule(equilibria.span, nodes, np.array([law.gain.ravel() for law in local_laws]))


def _does_as_well(single: IntegralRegulator, local: IntegralRegulator) -> bool:
    """Whether one gain for the whole range is safe on a local model, and nearly as good as that model's own."""
    if not single.is_stable(local.dynamics, REDUCED_MARGINS):
        return False
    return dataclasses.replace(single, dynamics=local.dynamics).load_error <= WORTH_SCHEDULING * local.load_error
