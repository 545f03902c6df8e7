"""Decides which readings the safe command may follow, and keeps the sag of a robot's servos from run to run."""

import contextlib
import math

import numpy as np

from dust_ros.arrays import Array, whole_turns
from dust_ros.errors import DustError
from dust_ros.live.frozen.reading_monitor import ReadingMonitor
from dust_ros.live.guards import Fault, OtherSenderFault, require_fresh, require_within_limits
from dust_ros.live.safe import STILL_STEPS, Arrival, Retreat, SafeCommand, planned_sag, still_bands
from dust_ros.nodes.peer import Peer
from dust_ros.nodes.policies import Policies
from dust_ros.nodes.sensors import Sensors
from dust_ros.project import Project

SETTLING_SECONDS = 1.0
"""After a stop, the safe command is taken to be in force for this long. Where the robot settles shows its sag."""
SETTLING_BANDS = 5
"""A joint that settles further than this many bands from where it was to stay has been moved by something else."""


class Staying:
    """A commanding node's :class:`SafeCommand`, with all that the node knows of the robot.

    Args:
        project: The project as the node begins.
        sensors: The node's readings.
        readings: What is known of their standstills.
        peer: The other commanding node, which may have seen the robot move.
        policies: The newest policy also tells of the sag.

    Attributes:
        safe: Follows the robot while the node commands it.
        is_off_plan: Set this while the readings are implausible. Commands for those are no place to stay.
        arrival: Set this to what a law makes of them.
    """

    def __init__(
        self, project: Project, sensors: Sensors, readings: ReadingMonitor, peer: Peer, policies: Policies
    ) -> None:
        self.safe = SafeCommand(project)
        self.is_off_plan = False
        self.arrival = Arrival.UNKNOWN
        self._sensors = sensors
        self._readings = readings
        self._peer = peer
        self._policies = policies
        self._settling_steps = 0  # that are left after a stop
        self._sag_at_stop: Array | None = None
        self._peer_sag: list[float] | None = None

    def begin(self, state: Array, sag: Array | None = None, noise_band: Array | float = 0.0) -> Array:
        """Begin to command a robot that the node has not been commanding.

        Args:
            state: The present readings, ``(n,)``.
            sag: That which the run's plan was made for, ``(m,)``, if it has a plan.
            noise_band: How far noise moves each reading, ``(n,)``, if that is known.

        Returns:
            The sag from which it begins.
        """
        self._settling_steps = 0
        sag = self._known_sag(state) if sag is None else sag
        self.safe.bands = still_bands(self.safe.project, noise_band)
        self.safe.assume(sag)
        return sag

    def note(self, state: Array, command: Array) -> None:
        """Take a step's readings ``(n,)``, and the command ``(m,)`` that was sent for them."""
        self.safe.observe(state, self.arrival)
        self.safe.note(command, is_in_doubt=self.is_off_plan)

    def command(self) -> Array:
        """The command ``(m,)`` that would stop the robot now, with NaN for a position that nothing tells."""
        return self.safe.value(self._trusted_readings(), self.arrival)

    def stop(self, fault: Exception | None, *, is_in_doubt: bool = False) -> tuple[Array, Retreat | None]:
        """Give the safe command ``(m,)`` and the way to it, which the node must then send.

        Args:
            fault: The error for which the robot must stop, if there is one.
            is_in_doubt: Whether the readings may be wrong, however they look.
        """
        state = self._trusted_readings() * (math.nan if is_in_doubt else 1.0)
        if self.safe.sag is None and np.isfinite(state).all():
            self.safe.assume(self._known_sag(state))
        command = self.safe.value(state, self.arrival)
        has_changed = np.array([standstill.steps < STILL_STEPS for standstill in self._readings.standstills])
        retreat = self.safe.retreat(command, is_alive=has_changed & np.isfinite(state))

        self.safe.note(command)
        if isinstance(fault, OtherSenderFault):
            self.safe.forget()
        self._sag_at_stop = self.safe.sag
        may_settle = fault is None and np.isfinite(state).all()
        self._settling_steps = math.ceil(SETTLING_SECONDS / self.safe.project.period) if may_settle else 0
        return command, retreat

    def release(self) -> None:
        """Note that anything may move the robot from now on, so that an old pose must never be sent again."""
        if not self._settling_steps:
            self.safe.forget()

    def follow_while_idle(self, state: Array) -> bool:
        """Learn the sag from where the robot settles after a stop, and from the peer whenever that has learnt more.

        Returns:
            Whether this node has just learnt something that the peer should hear.
        """
        if self._settling_steps:
            self._settling_steps = 0 if self._peer.is_driving else self._settling_steps - 1
            if self._settling_steps:
                self._follow_settling(state)
            self.release()
            return not self._settling_steps
        if self._peer.status.sag != self._peer_sag:
            self._peer_sag = self._peer.status.sag
            if self._peer_sag and len(self._peer_sag) == len(self.safe.project.inputs):
                self.safe.assume(np.array(self._peer_sag, dtype=float))
        return False

    def _follow_settling(self, state: Array) -> None:
        """Learn from the readings ``(n,)``, or take back what was learnt once the safe command cannot explain them."""
        safe = self.safe
        if self._sag_at_stop is None or safe.command is None:
            return
        off = safe.command - self._sag_at_stop - safe.project.resting_command(state)
        inputs = list(safe.project.positions)
        is_angle = [safe.project.states[index].angle for index in safe.project.positions.values()]
        off = off[inputs] - whole_turns(off[inputs]) * is_angle
        if (np.abs(off) > SETTLING_BANDS * safe.bands[inputs]).any():
            safe.assume(self._sag_at_stop)
        else:
            safe.observe(state)

    def _known_sag(self, state: Array) -> Array:
        """The sag that a run has shown, or else that of the newest policy, or else none."""
        project = self.safe.project
        if (sag := self.safe.sag) is not None:
            return sag
        with contextlib.suppress(DustError):
            policy = self._policies.newest()
            policy.require_fit(project)
            return planned_sag(project, policy, state)
        return np.zeros(len(project.inputs))

    def _trusted_readings(self) -> Array:
        """The present readings, with NaN for each on which anything casts doubt.

        A robot that is far from its plan, or does not respond, is where its readings say. A sensor whose noise has
        stopped is frozen.
        """
        project = self.safe.project
        unknown = np.full(len(project.states), np.nan)
        if not project.positions:
            return unknown
        sample = self._sensors.sample()
        try:
            require_fresh(project, sample.ages, self._sensors.lags)
            require_within_limits(project, sample.values)
        except Fault:
            return unknown
        is_frozen = [still.steps >= STILL_STEPS and still.was_noisy for still in self._readings.standstills]
        return np.where(is_frozen, np.nan, sample.values)
