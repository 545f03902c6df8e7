"""The safe command. For a command that is a position, it means "stay here".

A servo under a load does not rest at its command. It *sags*, and telling it to go to its own reading would drop it by
that much again. So a joint stays under ``reading + sag``, and this module estimates each joint's sag from the *lead* of
the command over the reading. At rest the lead is the sag. In motion the command is also ahead by the servo's lag::

    lead = sag + lag (change of the reading in a step)

That is fitted by least squares with forgetting. A joint that is held shows an ever larger lead, and no sag at all. So
the estimate is taken only while the joint moves, or rests under the command that brought it there. And since the sag
comes with the pose, it changes by less than the joint moves: an obstacle that yields a little is no load.

``dust_ros/export/commands.c.in`` is the same in C, so change both together.
"""

import math
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from dust_ros.arrays import Array, whole_turns
from dust_ros.policy import Policy
from dust_ros.project import Project

STILL_STEPS = 3
"""A reading stands still after this many steps within its band. After one, the next message may just not be in."""
SAG_SECONDS = 1.0
"""The memory of the fit of the sag, which changes with the pose. A shorter one would follow each jerk."""
LARGEST_WEIGHT = 0.2
"""In a slow loop, a step still has no more than this weight in it."""
LAG_MEMORY = 5
"""The fit of the lag remembers this many times as long, since that hardly changes."""
STEEPEST_SAG = 0.5
"""The most that the sag changes in motion, for each unit that the joint moves."""
STEADY_BANDS = 2
"""A command that has changed by no more than this many bands is still the one that brought the joint to rest."""
SHORT_SHARE = 0.25
"""A joint has stopped short, as at an obstacle, if it has this share of its recent way still to go."""
WAY_FADING = 0.9
"""The factor by which that recent way is forgotten in each step. A servo's dead time is over well before."""
JUMP_BANDS = 5
"""A change that exceeds by this many bands what the command and the speed explain is the sensor's, and no motion."""
FREE_BAND = 0.002
"""The band of a joint that has no target, as a share of the span of its command's limits, or else of one unit."""
RETREAT_SECONDS = (0.5, 1.5)
"""The least and the most time for a retreat, which blocks the node. Within these, it keeps the ``max_rate``."""


class Arrival(IntEnum):
    """What a law makes of the readings, which tells whether its command is the one that holds the robot there."""

    UNKNOWN = 0
    """There is no law, or the robot is not where it should be."""
    ON_TARGET = 1
    """It is, so no joint has stopped short. But the command may lead a move, or have wound up."""
    SETTLED = 2
    """It is, and the law neither moves it on nor has an integral."""


class Retreat(NamedTuple):
    """A straight way from the command in force to the safe command.

    Attributes:
        start: Where it begins, ``(m,)``.
        seconds: How long it takes.
    """

    start: Array
    seconds: float


def fit_weight(period: float) -> float:
    """The weight of one step in the fit of the sag."""
    return min(period / SAG_SECONDS, LARGEST_WEIGHT)


def still_bands(project: Project, noise_band: Array | float = 0.0) -> Array:
    """For each input ``(m,)``, the change of its joint's reading that does not count as motion.

    It is what the target allows, or the band of the noise ``(n,)`` if that is more. Other inputs than positions get 0.
    """
    target = project.task.target
    allowed = np.fmax(target.tolerances, target.stds)
    noise_band = np.broadcast_to(noise_band, allowed.shape)
    bands = np.zeros(len(project.inputs))
    for input_index, state_index in project.positions.items():
        low, high = project.inputs[input_index].limits
        without_target = FREE_BAND * (high - low if math.isfinite(high - low) else 1.0)
        bands[input_index] = max(np.nan_to_num(allowed[state_index], nan=without_target), noise_band[state_index])
    return bands


def planned_sag(project: Project, policy: Policy, state: Array) -> Array:
    """The sag ``(m,)`` that a policy expects at its start or at its end, whichever is nearer to a state ``(n,)``."""
    n = len(policy.states)
    m = len(policy.inputs)
    first_input = n * (policy.lags.states + 1)
    start = policy.mean[0]
    rests = [(start[:n], start[first_input:][:m] if policy.lags.inputs else project.resting_command(start))]
    if policy.tracking:
        at_target = policy.tracking.reference.offsets.at(policy.tracking.set_points.target)
        rests.append((at_target[m:], at_target[:m]))
    elif policy.hold:
        rests.append((policy.hold.mean[:n], policy.hold.feedforward))

    joints = list(project.positions.values())
    pose, command = min(rests, key=lambda rest: np.abs(rest[0] - state)[joints].sum())
    is_position = np.isin(np.arange(m), list(project.positions))
    return (command - project.resting_command(pose)) * is_position


@dataclass
class _Joint:
    """The sag of one joint, from the first reading after its command became known."""

    band: float
    weight: float
    sag: float
    reading: float  # on the turn of the command
    level: float  # where it stands
    command_at_level: float  # which was in force when it came there
    mean_lead: float
    mean_change: float = 0.0
    covariance: float = 0.0  # of the lead and the change
    variance: float = 0.0  # of the change
    change: float = 0.0
    way: float = 0.0  # the most that it has lately had to go
    jumps: float = 0.0  # of the reading, which the sag makes up for
    direction: int = 0  # of its last move
    still_steps: int = 0

    def follow(self, reading: float, command: float, arrival: Arrival) -> None:
        """Take the next reading, and the command that was in force until then."""
        change = reading - self.reading
        self.way = max(abs(command - self.sag - self.reading), WAY_FADING * self.way)
        if abs(change) > self.way + 2 * abs(self.change) + JUMP_BANDS * self.band:
            self.jumps += change
            self.sag -= change
            self.mean_lead -= change
            self.level += change
            change = 0.0
        self.reading = reading
        self.change = change
        lead = command - reading
        self._fit(lead, change)

        if (moved := abs(reading - self.level)) > self.band:
            self.direction = 1 if reading > self.level else -1
            self.level = reading
            self.command_at_level = command
            self.still_steps = 0
            lag = max(self.covariance, 0.0) / self.variance if self.variance > 0 else 0.0
            correction = self.mean_lead - lag * self.mean_change - self.sag
            self.sag += math.copysign(min(abs(correction), STEEPEST_SAG * moved), correction)
            return

        self.still_steps = min(self.still_steps + 1, STILL_STEPS)
        is_steady = abs(command - self.command_at_level) <= STEADY_BANDS * self.band
        has_stopped_short = self.direction * (lead - self.sag) > max(SHORT_SHARE * self.way, self.band)
        has_arrived = is_steady and (arrival is Arrival.ON_TARGET or not has_stopped_short)
        if self.still_steps == STILL_STEPS and (has_arrived or arrival is Arrival.SETTLED):
            self.sag = lead
            self.mean_lead = lead
            self.mean_change = 0.0

    def _fit(self, lead: float, change: float) -> None:
        lead -= self.mean_lead
        change -= self.mean_change
        self.mean_lead += self.weight * lead
        self.mean_change += self.weight * change
        self.covariance += self.weight / LAG_MEMORY * (lead * change - self.covariance)
        self.variance += self.weight / LAG_MEMORY * (change * change - self.variance)


class SafeCommand:
    """Follows a robot, so as to know at any time what it can be sent to stay where it is.

    Each step is a call of :meth:`observe` and then one of :meth:`note`.

    Args:
        project: Tells which commands are positions, their limits, and the safe value of the others.

    Attributes:
        project: That project. A later one with the same signals may replace it.
        bands: The :func:`still_bands`, ``(m,)``. New ones count from the next :meth:`forget` on.
        command: The last command that was noted, ``(m,)``. None once something else may have moved the robot.
    """

    def __init__(self, project: Project) -> None:
        self.project = project
        self.bands = still_bands(project)
        self.command: Array | None = None
        self._positions = project.positions
        self._trusted_command: Array | None = None
        self._sag: Array | None = None  # while no joint is followed
        self._joints: dict[int, _Joint] = {}

    @property
    def sag(self) -> Array | None:
        """By how much each position command exceeds its reading at rest, ``(m,)``. None if nothing has shown that."""
        if not self._joints:
            return self._sag
        sag = np.zeros(len(self.bands))
        sag[list(self._joints)] = [joint.sag + joint.jumps for joint in self._joints.values()]
        return sag

    def assume(self, sag: Array) -> None:
        """Begin anew from a sag ``(m,)`` that is known from elsewhere."""
        self.forget()
        self._sag = sag

    def forget(self) -> None:
        """Drop the commands, since something else may move the robot from now on. The sag is the robot's, and stays."""
        self._sag = self.sag
        self._joints = {}
        self.command = None
        self._trusted_command = None

    def observe(self, state: Array, arrival: Arrival = Arrival.UNKNOWN) -> None:
        """Take the next readings.

        Args:
            state: The readings, ``(n,)``. One that cannot be trusted is NaN.
            arrival: What the law made of the last ones.
        """
        for input_index, state_index in self._positions.items():
            reading = float(state[state_index])
            if math.isnan(reading):
                continue
            joint = self._joints.get(input_index)
            if joint is None:
                self._joints[input_index] = self._new_joint(input_index, reading)
            elif self.command is not None:
                if self.project.states[state_index].angle:
                    reading -= float(whole_turns(np.array(reading - joint.reading)))
                joint.follow(reading, float(self.command[input_index]), arrival)

    def note(self, command: Array, *, is_in_doubt: bool = False) -> None:
        """Remember a command ``(m,)`` that was sent, and whether a guard doubted the readings for which it was."""
        if self.command is None:
            self._begin_on_the_turns_of(command)
        self.command = command
        if not is_in_doubt:
            self._trusted_command = command

    def value(self, state: Array | None, arrival: Arrival = Arrival.UNKNOWN) -> Array:
        """Take the last readings, and give the command that stops the robot.

        A joint stays at its reading, since its last command may lie far ahead. Without a reading, or with one that is
        out of reach, it gets the last command from before any doubt.

        Args:
            state: The present readings ``(n,)``, with NaN for one that cannot be trusted. None if none can.
            arrival: As for :meth:`observe`.

        Returns:
            The command ``(m,)``, with NaN for a position if nothing tells where the robot is.
        """
        if state is not None:
            if self.command is None:
                self.forget()  # so that no earlier reading counts
            self.observe(state, arrival)
        command = self.project.safe_command
        for input_index, state_index in self._positions.items():
            is_read = state is not None and not math.isnan(state[state_index])
            command[input_index] = self._staying_command(input_index, state_index, is_read)
        return command

    def retreat(self, safe: Array, is_alive: Array) -> Retreat | None:
        """Find the way to the safe command, if sending that at once could make a joint jump.

        A joint whose reading is not alive may be held there, or may have gone on behind a frozen sensor. A command that
        goes back gradually is safe in both cases.

        Args:
            safe: What :meth:`value` gave, ``(m,)``.
            is_alive: Whether each reading has just changed, and can be trusted, ``(n,)``.
        """
        if self.command is None:
            return None
        start = safe.copy()
        for input_index, state_index in self._positions.items():
            is_far = abs(self.command[input_index] - safe[input_index]) > self.bands[input_index]
            if is_far and not is_alive[state_index]:
                start[input_index] = self.command[input_index]
        way = np.nan_to_num(np.abs(safe - start))
        if not way.any():
            return None
        seconds = (way / [signal.max_rate for signal in self.project.inputs]).max()
        return Retreat(start, float(np.clip(seconds, *RETREAT_SECONDS)))

    def _staying_command(self, input_index: int, state_index: int, is_read: bool) -> float:
        input_limits = self.project.inputs[input_index].limits
        state_limits = self.project.states[state_index].limits
        low = max(input_limits[0], state_limits[0])
        high = min(input_limits[1], state_limits[1])
        if is_read and low <= (joint := self._joints[input_index]).reading <= high:
            return float(np.clip(joint.reading + joint.sag, *input_limits))
        last_command = np.nan if self._trusted_command is None else self._trusted_command[input_index]
        return float(np.clip(last_command, low, high) if low < high else last_command)

    def _new_joint(self, input_index: int, reading: float) -> _Joint:
        sag = 0.0 if self._sag is None else float(self._sag[input_index])
        return _Joint(
            band=float(self.bands[input_index]),
            weight=fit_weight(self.project.period),
            sag=sag,
            reading=reading,
            level=reading,
            command_at_level=reading + sag,
            mean_lead=sag,
        )

    def _begin_on_the_turns_of(self, command: Array) -> None:
        for input_index, joint in self._joints.items():
            if self.project.states[self._positions[input_index]].angle and math.isfinite(command[input_index]):
                turns = float(whole_turns(command[input_index] - joint.reading))
                joint.reading += turns
                joint.level += turns
                joint.command_at_level += turns
