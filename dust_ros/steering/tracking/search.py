"""Tries tracking laws on the plausible robots, and keeps the first that meets the target everywhere in its range."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dust_ros.arrays import Array, spread
from dust_ros.policy.schedule import Schedule
from dust_ros.policy.tracking import Allowances, Handover, IntegralFeedback, SetPoints, Tracking, TrackingBounds
from dust_ros.steering.coverage import Coverage
from dust_ros.steering.law_search import on_the_full_model
from dust_ros.steering.tracking.dead_zones import dead_zones
from dust_ros.steering.tracking.equilibria import Equilibria
from dust_ros.steering.tracking.integral_regulator import MARGINS, ROOM_SIGMAS, IntegralRegulator, regulators
from dust_ros.steering.tracking.reference import Path, reference_paths
from dust_ros.verification.tracking.loads import LoadTrial
from dust_ros.verification.tracking.moves import Demands, Tour, TourEffort, run_tour, stretched
from dust_ros.verification.tracking.stated_bounds import Findings
from dust_ros.verification.tracking.tracking_rollout import Arrival, Course
from dust_ros.verification.verify import FULL, SCREENING, Verification, Verifier

SCREENING_ROBOTS = 20
SCREENING_TOUR = TourEffort(runs=8, model_draws=24, seed=1)
FULL_TOUR = TourEffort(runs=12, model_draws=64, seed=2)
"""Choosing among laws on the same draws would flatter the winner, so a verdict has draws of its own."""
ROOM = 0.93
"""A law that screening finds within this share of the target ends the search."""
OVERSHOOT = 1.5
"""If the model overshoots by more tolerances than this, as behind a speed limit, a slower reference is tried too."""
WORTH_A_VERDICT = 1.15
"""One that it finds beyond this share is not verified in full."""
HOPELESS = 4.0
"""Beyond this share of the spread, neither more time nor a slower reference would help."""
MOST_VERDICTS = 2
"""Each further try would give a bad law another chance to be lucky."""
LEAST_LEG = 24
MOST_LEG = 900
"""The steps that a robot gets to settle. They are what the linear model needs, and more if the robots are late."""
LONGEST_RAMP = 400
"""Slower set points are simulated at the rate that crosses their range in so many steps, which is harder to follow."""
FORGOTTEN = 0.05
"""What the guard remembers of a move of the set points once the robot should have settled."""
HANDOVER_STEPS = 5
GAIN_NODES = {1: 5, 2: 3, 3: 2, 4: 2}
"""The nodes on each axis of a grid of gains, by the number of set points. With more, one gain must do."""
UNLIKE = 1.5
"""Gains are scheduled if the single one does this many times worse against a load somewhere than the local one."""
LOAD_SHARE = 0.9
"""A load may use this share of the room that rest leaves a command. The rest is needed to win back what it took."""
MOST_LOAD = 1.0
"""No load is stated beyond so many recorded spreads of the command."""
MODEST_LOAD = 0.5
"""The guard allows for a load of so many recorded spreads, whatever is certified."""


@dataclass(frozen=True, eq=False)
class TrackingTrial:
    """A tracking law, and how it did.

    Attributes:
        tracking: The law, at the rates that were simulated, and with no allowances for the guard yet.
        regulator: Its feedback on the linear model.
        steps: How long the robots got to settle.
        tour: How they did.
        kept: The indices of the robots that must pass: the model, and the others but for the worst few.
    """

    tracking: Tracking
    regulator: IntegralRegulator
    steps: int
    tour: Tour
    kept: Array

    @property
    def share(self) -> float:
        """The worst share of the target among the robots that must pass. At most 1 meets it."""
        return float(self.tour.shares[self.kept].max())

    @property
    def is_hopeless(self) -> bool:
        """Whether the robots shake so much that the feedback itself is at fault."""
        return bool(self.tour.spread_shares[self.kept].max() > HOPELESS)

    @property
    def needs_more_time(self) -> bool:
        """Whether the robots are only late."""
        return not self.is_hopeless and self.tour.is_still_settling(self.kept)

    @property
    def overshoot(self) -> float:
        """How far the model goes beyond its set points, in tolerances."""
        tolerances = self.regulator.equilibria.problem.project.task.target.tolerances
        states = self.tracking.set_points.states
        beyond = [
            np.sign(move.leg.wanted - move.mean[0, 0, states]) * (move.mean[0][:, states] - move.leg.wanted)
            for move in self.tour.rests[1:]
        ]
        return float(max(((own / tolerances[states]).max() for own in beyond), default=0.0))

    @property
    def rank(self) -> tuple[float, float]:
        """Lower is better: room in the target comes first, and then little overshoot."""
        return max(self.share, ROOM), max(self.overshoot, OVERSHOOT)


class TrackingSearch:
    """The search for one task.

    Args:
        equilibria: The task on the model that shapes the law.
        verifier: Holds the estimate, and draws the robots.
        arrival: Where the plan ends.
        last_gain: The plan's, ``(m, S)``.
        plan: The verdict on the plan. Its robots that failed count among those which may fail here.
    """

    def __init__(
        self, equilibria: Equilibria, verifier: Verifier, arrival: Arrival, last_gain: Array, plan: Verification
    ) -> None:
        self._equilibria = equilibria
        self._verifier = verifier
        self._last_gain = last_gain
        self._plan = plan
        self._course = Course(verifier.project, verifier.fitted, arrival)
        self._coverage = Coverage.of(on_the_full_model(verifier))
        self._dynamics = equilibria.dynamics((1,) * len(equilibria.nodes))[0]
        margin = verifier.margin(exact=False)
        self.demands = Demands(verifier.project, equilibria.held, margin)

    def best(self, progress: Callable[[str], None]) -> TrackingTrial | None:
        """The first law that meets the target, or else the best one. None if no law could be computed."""
        screened = self._screened()
        progress("verifying tracking")
        verified: list[TrackingTrial] = []
        for trial in sorted(screened, key=lambda trial: trial.rank)[:MOST_VERDICTS]:
            if trial.share > WORTH_A_VERDICT:
                return verified[0] if verified else trial
            if verified and (verified[-1].share <= 1 or trial.share > 1):
                break
            verified.append(self._patiently(self._verify, trial.tracking, trial.regulator, trial.steps))
        return min(verified, key=lambda trial: trial.share, default=None)

    def finish(self, trial: TrackingTrial) -> tuple[Tracking, TrackingBounds]:
        """The law with its true rates and the guard's allowances, and its bounds. Loads are tried here."""
        equilibria = self._equilibria
        robots = self._verifier.robots(len(self._plan.task_shares) - 1, FULL.seed)
        steps = max(trial.steps, min(2 * trial.regulator.recovery_steps, MOST_LEG))
        loads = LoadTrial(self._course, self.demands, trial.tracking, robots, trial.kept, trial.tour, steps)
        findings = Findings(self._course, trial.tracking, trial.tour, trial.kept, loads.largest(self._room(trial)))
        modest = MODEST_LOAD * np.abs(trial.regulator.load_response).max(axis=0).sum(axis=1)
        tracking = dataclasses.replace(
            trial.tracking,
            set_points=equilibria.set_points,
            allowances=findings.allowances(modest, trial.regulator.recovery_steps),
        )
        ramps = np.ptp(equilibria.span, axis=0) / equilibria.set_points.max_step
        return tracking, findings.bounds(math.ceil(ramps.max(initial=0.0) - 1e-9))

    @cached_property
    def _simulated_set_points(self) -> SetPoints:
        own = self._equilibria.set_points
        quickened = np.maximum(own.max_step, np.ptp(self._equilibria.span, axis=0) / LONGEST_RAMP)
        return dataclasses.replace(own, max_step=quickened)

    def _screened(self) -> list[TrackingTrial]:
        """Each feedback until one has room. Its reference gets slower while it overshoots or violates a limit."""
        m = self._equilibria.problem.m
        recorded = np.transpose([self._coverage.recorded(j) for j in range(m)])
        paths = reference_paths(self._equilibria, self._simulated_set_points, self._dynamics, recorded)
        trials = []
        for regulator in regulators(self._equilibria, self._dynamics) if paths else ():
            gains = self._gains(regulator)
            for path in paths:
                steps = int(np.clip(stretched(path.steps + regulator.recovery_steps), LEAST_LEG, MOST_LEG))
                trial = self._patiently(self._screen, self._law(gains, path, steps), regulator, steps)
                trials.append(trial)
                violates = trial.tour.limit_shares[trial.kept].max(initial=0.0) > 1
                if trial.is_hopeless or (not violates and (trial.overshoot <= OVERSHOOT or trial.share > ROOM)):
                    break
            if any(trial.share <= ROOM for trial in trials):
                break
        return trials

    def _patiently(
        self,
        run: Callable[[Tracking, IntegralRegulator, int], TrackingTrial],
        tracking: Tracking,
        regulator: IntegralRegulator,
        steps: int,
    ) -> TrackingTrial:
        """Run a law, and again with longer legs while the robots only need more time."""
        trial = run(tracking, regulator, steps)
        while trial.share > ROOM and trial.steps < MOST_LEG and trial.needs_more_time:
            before = trial
            trial = run(tracking, regulator, min(round(2.5 * trial.steps), MOST_LEG))
            if trial.share > ROOM * before.share:
                return min(before, trial, key=lambda own: own.share)
        return trial

    def _screen(self, tracking: Tracking, regulator: IntegralRegulator, steps: int) -> TrackingTrial:
        robots = self._verifier.robots(SCREENING_ROBOTS, SCREENING.seed)
        tour = run_tour(self._course, self.demands, tracking, robots, steps, SCREENING_TOUR)
        return TrackingTrial(tracking, regulator, steps, tour, _kept(tour.shares, 1))

    def _verify(self, tracking: Tracking, regulator: IntegralRegulator, steps: int) -> TrackingTrial:
        """The plan and tracking must hold together, so the robots that may fail are counted over both."""
        plan = self._plan
        robots = self._verifier.robots(len(plan.task_shares) - 1, FULL.seed)
        tour = run_tour(self._course, self.demands, tracking, robots, steps, FULL_TOUR)
        lateness = tour.settling_steps / (1.0 + tour.settling_steps.max())
        badness = np.where(plan.task_shares > 1, np.inf, np.where(tour.shares > 1, tour.shares, lateness))
        return TrackingTrial(tracking, regulator, steps, tour, _kept(badness, plan.failures))

    def _gains(self, regulator: IntegralRegulator) -> Schedule:
        """The regulator's gain everywhere if that will do, and otherwise that of its tuning at each node of a grid."""
        equilibria = self._equilibria
        count = len(equilibria.nodes)
        single = Schedule(equilibria.span, (1,) * count, regulator.gain.reshape(1, -1))
        if not equilibria.problem.model.terms or count not in GAIN_NODES:
            return single
        nodes = (GAIN_NODES[count],) * count
        tuning = regulator.input_weight, regulator.integral_steps
        models = equilibria.dynamics(nodes)
        laws = [law for dynamics in models if (law := IntegralRegulator.solve(equilibria, dynamics, *tuning))]
        if len(laws) < len(models) or all(_does_as_well(regulator, law) for law in laws):
            return single
        return Schedule(equilibria.span, nodes, np.array([law.gain.ravel() for law in laws]))

    def _law(self, gains: Schedule, path: Path, steps: int) -> Tracking:
        equilibria = self._equilibria
        problem = equilibria.problem
        n = problem.n
        m = problem.m
        arrival = self._course.arrival
        rest = problem.lift @ path.model.offsets.at(equilibria.set_points.target)
        offset = arrival.command + self._last_gain @ (rest[m:] - arrival.mean) - rest[:m]
        low, high = path.state_range
        nothing = np.zeros(n)
        return Tracking(
            set_points=self._simulated_set_points,
            reference=path.model,
            feedback=IntegralFeedback(equilibria.integrated, gains, dead_zones(equilibria)),
            handover=Handover(self._last_gain, offset, HANDOVER_STEPS),
            allowances=Allowances(
                std=spread(arrival.covariance)[:n],
                settled=nothing,
                moving=nothing,
                loaded=nothing,
                planned=np.zeros((problem.horizon + 1, n)),
                fading=FORGOTTEN ** (1 / steps),
                patience=0,
                reference_range=np.array([low - (high - low) / 4, high + (high - low) / 4]),
                least_load=np.zeros(m),
            ),
        )

    def _room(self, trial: TrackingTrial) -> Array:
        """Per input, the largest load whose balancing command stays within the limits and the data, at any rest."""
        problem = self._equilibria.problem
        m = problem.m
        rests = self._equilibria.sampled_rests[:, :m]
        low, high = problem.project.input_limits
        shake = ROOM_SIGMAS * trial.regulator.command_std
        covered = np.transpose([self._coverage.covered(j) for j in range(m)])
        room = np.minimum(np.minimum(high - shake, covered[1]) - rests, rests - np.maximum(low + shake, covered[0]))
        return np.clip(LOAD_SHARE * room.min(axis=0), 0.0, MOST_LOAD * problem.recorded_spread[:m])


def _kept(badness: Array, failures: int) -> Array:
    """The indices of the model, and of all robots but the worst few."""
    return np.r_[0, 1 + np.argsort(badness[1:], kind="stable")[: len(badness) - 1 - failures]]


def _does_as_well(single: IntegralRegulator, local: IntegralRegulator) -> bool:
    """Whether one gain for the whole range is safe on a local model, and nearly as good as that model's own."""
    if not single.is_stable(local.dynamics, MARGINS[1]):
        return False
    return dataclasses.replace(single, dynamics=local.dynamics).load_error <= UNLIKE * local.load_error
