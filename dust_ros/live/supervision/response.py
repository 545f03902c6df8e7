"""Notices a robot that does not answer its commands, as under an emergency stop or against an obstacle.

Integral action winds up against such a robot, which then lunges when it is released. The error need not show this: if
the set point comes back to where the robot stands, the wound-up command looks just like one that balances a load.

What tells the two apart is how the command came about. A robot under a load is displaced, and then *answers*: it moves
the way that the feedback pushes it. So the guard follows the *push* on each state, which is the feedback's part of the
command, split by the integral gain ``K_I``. What has been added to the push since the last answer is *unanswered*.

A load may creep up so slowly that the reading never shows it, so a robot may stand under much unanswered push. But it
is *suspect*, and only friction excuses any, if it has stood outside its tolerance. So is a speed that has fallen to
zero against a growing push, since the set point may follow it down before it has stood.

An obstacle that yields does answer. So the push on a servo, by which it would jump on release, has a limit of its own.
"""

from dataclasses import dataclass

import numpy as np

from dust_ros.arrays import Array
from dust_ros.live.frozen.standstill import least_standstill
from dust_ros.live.safe import still_bands
from dust_ros.policy import HoldingLaw, Policy
from dust_ros.policy.tracking import Tracking
from dust_ros.project import Project

STANDING_STEPS = 3
"""A reading stands still after this many steps within its band. One or two may be a turning point."""
LEAVING_STEPS = 2
"""It has moved after this many steps outside its band. One may be an outlier."""
LEVEL_STEPS = 8
"""The band lies about the mean of this many readings. If that went on following, a slow motion would never leave it."""
PUSH_FILTER = 0.25
"""The weight of each step in the push, which smooths the noise in the command."""
BREAKAWAY = 2.5
"""A robot may stay stuck under this many times the load that the policy puts down to friction."""
LOAD_MARGIN = 1.25
"""The factor on the load that may creep up unanswered, so that the certified one itself is never a fault."""
MODEST_LOAD = 0.15
"""That load is at least this share of the range of the reference commands: about half their recorded spread."""
MOST_SERVO_LOADS = 3.0
"""A servo that needs this many times that load, answered or not, is pushing against something."""
FALL_SHARE = 0.3
"""A fall to zero is suspect if the push grew by this share of that load. Less may be the error of the model's gain."""
HOLDING_FRICTION = 0.5
"""A holding law does not know the robot's friction. It takes breaking away to need this share of that load."""
HOLDING_SERVO_BANDS = 5.0
"""Nor does it certify a load. So a servo under it may leave no more than this many of its bands unanswered."""
HOLDING_GAIN_CHANGE = 0.5
"""It may add this share to a servo's command, to make up for a gain that has changed."""
RECOVERIES_IN_PATIENCE = 3
"""The policy's ``patience`` is this many times as long as a robot takes to reject a load."""

LEFT_BEHIND_BANDS = 4.0
"""The plan has left a standing robot behind once it has moved on by this many bands."""
LEFT_BEHIND_RATIO = 5.0
"""And by this many times as far as the robot, which may be crossing its band."""
CLEAR_PACE_BANDS = 2.0
"""The robot's pace is compared with the plan's only at steps in which the plan moves by this many bands."""
PACE_STEPS = 3
"""The pace that a robot has had is its mean over this many steps, so that noise does not flatter it."""
KEPT_PACE = 0.75
LOST_PACE = 0.5
"""A robot is braking if it has had the first share of the plan's pace, and now has less than the second. It must also
have less than the first share of its own best pace, or it has merely reached a lower top speed."""


@dataclass(frozen=True, eq=False)
class PushLimits:
    """How much unanswered push a robot that stands still may have, for q states with integral action.

    Attributes:
        states: Their indices, ``(q,)``.
        shares: Gives each state's push from the feedback's part of the command, ``(q, m)``. A positive push raises it.
        usual: The limit for a state that is not suspect, ``(q,)``.
        suspect: The limit for one that is, ``(q,)``.
        most: The limit for all of the push on a joint whose command is a position, ``(q,)``. Others have none.
        steps: For how many steps one of the first two must be exceeded. By then the robot would have rejected a load.
    """

    states: Array
    shares: Array
    usual: Array
    suspect: Array
    most: Array
    steps: int

    @classmethod
    def of(cls, project: Project, policy: Policy) -> "PushLimits | None":
        """Those of the law that follows a policy's plan. None if that has no integral action."""
        if policy.tracking:
            return cls._of_tracking(project, policy, policy.tracking)
        return cls._of_holding(project, policy.hold, policy.horizon) if policy.hold else None

    @classmethod
    def _of_holding(cls, project: Project, hold: HoldingLaw, horizon: int) -> "PushLimits | None":
        """Those of a holding law. The robot gets as long to answer as the plan had to move it."""
        if hold.integral is None:
            return None
        states = np.flatnonzero(hold.integral.gain.any(axis=0))
        shares = -np.linalg.pinv(hold.integral.gain[:, states])
        load = LOAD_MARGIN * hold.integral.load
        servos = list(project.positions)
        unanswered = load.copy()
        unanswered[servos] = np.minimum(load, HOLDING_SERVO_BANDS * still_bands(project))[servos]
        most = np.abs(shares) @ (MOST_SERVO_LOADS * load + HOLDING_GAIN_CHANGE * np.abs(hold.feedforward))
        return cls(
            states=states,
            shares=shares,
            usual=np.abs(shares) @ unanswered,
            suspect=np.abs(shares) @ np.minimum(unanswered, HOLDING_FRICTION * load),
            most=np.where(np.isin(states, list(project.positions.values())), most, np.inf),
            steps=max(least_standstill(project.period), horizon),
        )

    @classmethod
    def _of_tracking(cls, project: Project, policy: Policy, tracking: Tracking) -> "PushLimits":
        """Those of a policy's tracking law, by its gains at the target.

        At rest, the feedback's part of the command is ``w = K_u w + K_I (sum of the errors)``, where ``K_u`` adds up
        the gains on past commands. The push is minus that sum, so ``shares = -pinv(K_I) (I - K_u)``.
        """
        n = len(policy.states)
        m, size = tracking.reference.gain.shape
        gains = tracking.feedback.gains.at(tracking.set_points.target).reshape(m, -1)
        on_past_commands = gains[:, :size] @ policy.lags.rest_matrix(n, m)[m:, :m]
        shares = -np.linalg.pinv(gains[:, size:]) @ (np.eye(m) - on_past_commands)

        friction = BREAKAWAY * tracking.allowances.least_load
        load = MODEST_LOAD * np.ptp(tracking.reference.command_range, axis=0)
        if policy.certificate.tracking:
            load = np.maximum(load, policy.certificate.tracking.load)
        usual = np.abs(shares) @ (LOAD_MARGIN * load + friction)
        is_a_servo = np.isin(tracking.feedback.states, list(project.positions.values()))
        return cls(
            states=tracking.feedback.states,
            shares=shares,
            usual=usual,
            most=np.where(is_a_servo, MOST_SERVO_LOADS * usual, np.inf),
            suspect=np.abs(shares) @ friction,
            steps=max(least_standstill(project.period), tracking.allowances.patience // RECOVERIES_IN_PATIENCE),
        )


@dataclass
class Response:
    """Follows one state that has integral action.

    Attributes:
        band: How far its reading may change while the robot stands still.
        tolerance: That of its target.
        usual_limit: Its :attr:`PushLimits.usual`.
        suspect_limit: Its :attr:`PushLimits.suspect`.
        level: Where it stands.
        push: The push on it.
        answered: The push at its last answer.
        steps: For how many steps it has stood at that level.
    """

    band: float
    tolerance: float
    usual_limit: float
    suspect_limit: float
    level: float
    push: float
    answered: float
    steps: int = 0
    _steps_outside: int = 0
    _push_before_move: float = 0.0
    _is_falling: bool = False  # whether its last move went towards zero, and was no answer
    _is_suspect: bool = False
    _overdue_steps: int = 0

    def overdue_steps(self, reading: float, error: float, push: float) -> int:
        """Take a step's reading, its error and the push, and tell for how long an answer has been overdue."""
        self.push += PUSH_FILTER * (push - self.push)
        if abs(reading - self.level) <= self.band:
            self._stand(reading, error)
        else:
            self._steps_outside += 1
        if self._steps_outside >= LEAVING_STEPS:
            self._move(reading)

        limit = self.suspect_limit if self._is_suspect else self.usual_limit
        self._overdue_steps = self._overdue_steps + 1 if self._push_since(self.answered) > limit else 0
        return self._overdue_steps

    def _push_since(self, earlier: float) -> float:
        """How much the push has grown. One that goes back towards zero leaves nothing waiting."""
        added = self.push - earlier
        return min(abs(added), abs(self.push)) if added * self.push > 0 else 0.0

    def _stand(self, reading: float, error: float) -> None:
        self._steps_outside = 0
        self.steps += 1
        if self.steps < LEVEL_STEPS:
            self.level += (reading - self.level) / (self.steps + 1)
        error_without_noise = error + self.level - reading
        if self.steps >= STANDING_STEPS and abs(error_without_noise) > self.tolerance + self.band:
            self._is_suspect = True
        # Each of the first steps counts, since a pause takes back most of the push, and keeps the rest as a load.
        if self.steps <= LEVEL_STEPS and self._is_falling and abs(self.level) <= self.band:
            self._is_suspect |= self._push_since(self._push_before_move) > FALL_SHARE * self.usual_limit
        if self.steps > LEVEL_STEPS:
            self._push_before_move = self.push

    def _move(self, reading: float) -> None:
        is_an_answer = (reading - self.level) * (self.push - self.answered) > 0
        if is_an_answer:
            self.answered = self.push
            self._push_before_move = self.push
        self._is_falling = abs(reading) < abs(self.level) and not is_an_answer
        self.level = reading
        self.steps = 0
        self._steps_outside = 0
        self._is_suspect = False
        self._overdue_steps = 0


def has_stopped(x: Array, plan: Array, band: float) -> bool:
    """Tell whether a state that has left its plan has done so by stopping, which no model could have foreseen.

    A robot that is pushed away, has become weaker, or swings has not stopped: it still moves.

    Args:
        x: The state's recent readings, oldest first.
        plan: What the law expected of each.
        band: How far a reading may change while the robot stands still.
    """
    level = x[-STANDING_STEPS:].mean()
    moved_at = np.flatnonzero(np.abs(x - level) > band)
    standing_since = moved_at[-1] + 1 if len(moved_at) else 0
    if len(x) - standing_since >= STANDING_STEPS:
        least_way = max(LEFT_BEHIND_BANDS * band, LEFT_BEHIND_RATIO * abs(x[-1] - x[standing_since]))
        is_left_behind = np.ptp(plan[standing_since:]) > least_way
        is_a_speed_of_zero = abs(level) <= band < abs(plan[-1])
        return bool(is_left_behind or is_a_speed_of_zero)

    # It may still be braking.
    plan_pace = np.diff(plan)
    is_clear = np.abs(plan_pace) > CLEAR_PACE_BANDS * band
    if not is_clear[-1:].any():
        return False
    pace = (np.diff(x) * np.sign(plan_pace))[is_clear]
    shares = pace / np.abs(plan_pace[is_clear])
    has_kept_up = _best_mean(shares) > KEPT_PACE
    has_slowed = pace[-1] < KEPT_PACE * _best_mean(pace)
    return bool(has_kept_up and has_slowed and 0 <= shares[-1] < LOST_PACE)


def _best_mean(values: Array) -> float:
    """The largest mean of ``PACE_STEPS`` values in a row, or the largest value if there are only a few."""
    steps = PACE_STEPS if len(values) > 2 * PACE_STEPS else 1
    return float(np.convolve(values, np.ones(steps) / steps, "valid").max())
