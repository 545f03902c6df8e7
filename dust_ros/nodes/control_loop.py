"""What the logger and the controller share: one loop that samples, guards, commands and records.

Read it from three methods. ``_tick`` is the loop, ``_start`` the way into it, and ``halt`` the way out. All of them run
on the executor's one thread, so nothing comes between two lines unless one has an ``await``.

Any exception in a callback reaches ``fail``, and so ``halt``. The order there is what keeps the robot safe: first the
safe command, then the bag, then the status, and last the lock.
"""

import math
import time
from collections.abc import Awaitable
from concurrent import futures
from pathlib import Path
from typing import Generic, TypeVar

import numpy as np

from dust_ros.arrays import Array
from dust_ros.errors import DataError, InputError
from dust_ros.live.frozen.reading_monitor import ReadingMonitor
from dust_ros.live.frozen.standstill import FrozenGuard
from dust_ros.live.guards import (
    Fault,
    FrozenFault,
    Interruption,
    RateGuard,
    ReadingFault,
    require_fresh,
    require_reachable_pose,
    require_within_limits,
)
from dust_ros.live.node_state import NodeState, StateMachine
from dust_ros.live.node_status import NodeStatus
from dust_ros.live.recent_steps import RecentSteps
from dust_ros.live.recorder import Recorder
from dust_ros.live.safe import Arrival
from dust_ros.live.start_checks import has_same_wiring, require_safe_command
from dust_ros.live.storage import RecordingKind
from dust_ros.live.timing_guards import OverrunGuard, StoppedClockGuard, clock_warnings
from dust_ros.nodes.base import DISCOVERY_SECONDS, POLL_SECONDS, ProjectNode, in_words
from dust_ros.nodes.command_lock import CommandLock
from dust_ros.nodes.command_topics import Commands
from dust_ros.nodes.diagnostics import DIAGNOSTICS_SECONDS, Diagnostics
from dust_ros.nodes.mismatches import mismatch_warnings
from dust_ros.nodes.peer import HEARTBEAT_SECONDS, Peer, StatusPublisher
from dust_ros.nodes.policies import Policies
from dust_ros.nodes.run_recording import RunRecording
from dust_ros.nodes.sensors import Sample, Sensors
from dust_ros.nodes.staying import Staying
from dust_ros.nodes.stopping import STOP_SERVICE, SafeCommandSender, StopRequests
from dust_ros.nodes.tick_timer import TickTimer
from dust_ros.nodes.transfer import RecordingServer
from dust_ros.project import Project
from dust_ros.project.command_messages import nan_warnings, position_warnings

WATCH_SECONDS = 0.1
"""How often the command topics are checked for new publishers. A sender may go unnoticed for that long."""
LEAST_WATCHDOG_SECONDS = 0.02
"""The watchdog runs once a period, but no more often than this, so that it takes little from a fast loop."""
BAG_CLOSING_SECONDS = 5.0
"""How long the status of a stopped node waits for its bag. A disk that hangs must not keep the lock for ever."""
LONGEST_IDLE_GAP_PERIODS = 3
"""An idle node forgets its recent steps once a reading is older than this, since they no longer show the motion."""
UNRECORDED = "The feedback goes on without a recording."

Prepared = TypeVar("Prepared")


class ControlLoop(ProjectNode, Generic[Prepared]):
    """A node that commands the robot. Whatever fails, the safe command follows.

    A subclass gives :meth:`prepare`, :meth:`begin`, :meth:`command` and :meth:`stop`.

    Args:
        name: This node's name.
        peer: The name of the other commanding node.
        kind: What this node's recordings are called.

    Attributes:
        project: The project as it was at the last start.
        machine: The node's state, and the reason for it.
        details: Further entries for the status and the diagnostics, which a subclass fills.
        tick_time_ns: The time of the present tick.
        past: The last readings and commands.
        readings: What is known of each reading's standstills.
        frozen_guard: A subclass puts one here that knows more than this one, for each run.
        staying: Knows the command that stops the robot. A subclass tells it what it makes of the readings.
        recording: The bag that is open, if any.
        policies: The source of the newest policy.
        peer: The other commanding node.
    """

    def __init__(self, name: str, peer: str, kind: RecordingKind) -> None:
        super().__init__(name)
        self.project = self.read_project()
        require_safe_command(self.project)
        self.machine = StateMachine()
        self.details: dict[str, object] = {}
        self.tick_time_ns = 0
        self.past = RecentSteps()
        self._recording_kind = kind
        self._input_limits = self.project.input_limits
        self._has_commanded = False  # since the lock was taken
        self._stops = 0  # counted, so that a start can tell if one came while it waited

        self.readings = ReadingMonitor(self.project.state_names)
        self.frozen_guard = FrozenGuard(self.project, self.readings.standstills)
        self._overrun_guard = OverrunGuard(self.project.period)
        self._rate_guard = RateGuard(self.project)
        self._stopped_clock_guard = StoppedClockGuard()

        self.recording = RunRecording(self)
        self._diagnostics = Diagnostics(self)
        self.policies = Policies(self)
        self._sensors = Sensors(self, self.project.states, self._record_state)
        self.peer = Peer(self, peer)
        self.staying = Staying(self.project, self._sensors, self.readings, self.peer, self.policies)
        self._commands = Commands(self, self.project, self._record_message, self.peer.may_be_sending)
        self._lock = CommandLock(self.peer, self._commands.topics)
        self._safe_sender = SafeCommandSender(self, self._commands, self.peer, self._lock, self.recording)
        self._stop_requests = StopRequests(self, name, self.peer, self.stop_self)
        RecordingServer(self)
        self._status = StatusPublisher(self, name)

        self._tick_timer = TickTimer(self, self.project.period, self._tick)
        watchdog_seconds = min(max(self.project.period, LEAST_WATCHDOG_SECONDS), HEARTBEAT_SECONDS)
        self.create_timer(watchdog_seconds, self._watchdog, clock=self.steady_clock)
        self.create_timer(HEARTBEAT_SECONDS, self._heartbeat, clock=self.steady_clock)
        self.create_timer(DIAGNOSTICS_SECONDS, self._publish_diagnostics, clock=self.steady_clock)
        self.serve("start", self._start)
        self.serve("stop", self.stop, exclusive=False)
        self.serve(STOP_SERVICE, self.stop_all, exclusive=False)
        self.create_timer(WATCH_SECONDS, self._watch_commands, clock=self.steady_clock)
        self.publish_status()

    # What a subclass gives

    def prepare(self, project: Project) -> Prepared:
        """Do the slow part of a start, or raise the reason not to start.

        This runs off the loop's thread while an earlier run may go on, so it must change nothing that the loop uses.
        """
        raise NotImplementedError

    def begin(self, project: Project, prepared: Prepared, state: Array, folder: Path) -> str:
        """Call :meth:`take_over` and enter an active state, or raise the reason not to before changing anything.

        Args:
            project: The project as it is now.
            prepared: What :meth:`prepare` gave.
            state: The present readings, ``(n,)``.
            folder: Where the new bag belongs.

        Returns:
            The service's message.
        """
        raise NotImplementedError

    def command(self, state: Array) -> Array | None:
        """The command ``(m,)`` for this tick's readings ``(n,)``, or None when the run is over."""
        raise NotImplementedError

    def stop(self) -> str | Awaitable[str]:
        """Answer the node's own ``stop`` service."""
        raise NotImplementedError

    def follow_up(self) -> None:
        """Do the part of a tick that can wait until the command is out."""

    def run_ended(self, fault: Exception | None) -> None:
        """Tidy up after a run, which may have ended in a fault. Any safe command is out, and the status comes next."""

    def drives(self, project: Project) -> bool:
        """Whether a run under this project sends commands."""
        return True

    def may_take_over(self, project: Project) -> bool:
        """Whether a run under this project may take over from a peer that is holding the robot."""
        return True

    def interrupted(self, cause: Interruption) -> None:
        """Meet a fault that may clear by itself, at each tick for as long as it lasts. A subclass may pause instead."""
        raise cause

    def begin_staying(self, prepared: Prepared, state: Array) -> Array:
        """Call :meth:`Staying.begin` with what the run knows of the robot, and give its result."""
        return self.staying.begin(state)

    def also_taken(self) -> dict[str, str]:
        """By the full name of a topic, a second type that the node accepts on it."""
        return {}

    def recording_failed(self, error: DataError) -> None:
        """Go on without the recording, since a robot may fall without its feedback. A subclass may raise instead."""
        self.recording.close()
        self.enter(self.machine.state, f"{error} {UNRECORDED}")

    # The loop

    def _tick(self) -> None:
        if self._lock.is_held:
            self._tick_timer.wait_for_tick(meanwhile=self._sensors.sample)  # leaves the tick itself little to take
        sample = self._sample()
        self.tick_time_ns = sample.time_ns
        self._diagnostics.count("ticks")
        if self._peer_has_taken_over():
            self._hand_over()
        if self.machine.is_active:
            self._step(sample)
        else:
            self._observe(sample)

    def _sample(self) -> Sample:
        """The present readings. Those from before a jump of the clock are forgotten, and the jump ends a run."""
        sample = self._sensors.sample()
        if seconds := self._tick_timer.jumped_back(sample.time_ns):
            self.recording.forget_newest()
            self._sensors.forget()
            if self.machine.is_active:
                raise Fault(f"The clock jumped back by {seconds:.3g} s.")
        return sample

    def _step(self, sample: Sample) -> None:
        """Guard, command and record. A passive logger holds no lock, and sends nothing."""
        try:
            self._guard(sample)
        except Interruption as cause:
            self.interrupted(cause)
            self._observe(sample)
            return
        command = self.command(sample.values)
        if command is None:
            self.halt(NodeState.IDLE)
            return
        if self._lock.is_held:
            command = self._send(command)
        self._flush_recording()  # before anything can fail, since the safe command fills the same messages anew
        if self._lock.is_held:
            self._after_sending(sample.values, command)
        try:
            self.follow_up()
        except DataError as error:
            self.recording_failed(error)

    def _guard(self, sample: Sample) -> None:
        """Raise a :class:`Fault` unless it is safe to act on this sample."""
        if not self._lock.is_held:
            require_fresh(self.project, sample.ages, self._sensors.lags)
            return
        # An interruption comes last, so that it hides no other fault.
        is_handing_over = self.machine.state is NodeState.HOLDING and self.peer.status.is_taking_over
        if not is_handing_over:
            self._lock.require_alone()
        self._overrun_guard.watch(sample.time_ns * 1e-9)
        if self.machine.state is NodeState.PAUSED:  # another sender may move the robot while its readings are stale
            self._commands.require_alone()
        require_fresh(self.project, sample.ages, self._sensors.lags)
        require_within_limits(self.project, sample.values)
        self._rate_guard.watch(sample.values, sample.time_ns * 1e-9)
        self._commands.require_alone()

    def _send(self, command: Array) -> Array:
        """Send a command within its limits, and give what was sent. For speed, this avoids ``np.clip``."""
        if not math.isfinite(sum(command.tolist())):
            raise Fault("The command is not finite.")
        command = np.minimum(np.maximum(command, self._input_limits[0]), self._input_limits[1])
        self._commands.send(command, self.tick_time_ns)
        return command

    def _after_sending(self, state: Array, command: Array) -> None:
        """Remember the step, and run the guards that can wait until its command is out."""
        if not self._has_commanded:
            self._has_commanded = True
            self.publish_status()  # a peer that is handing over waits for this
        self.past.add(state, command)
        self.staying.note(state, command)
        self.readings.add(state)
        self.frozen_guard.watch(state, command)
        if (command == self._input_limits).any():
            self._diagnostics.count_saturation()

    def _observe(self, sample: Sample) -> None:
        """Follow the robot while sending nothing, so that a start knows its past."""
        self.readings.add(sample.values)
        self._notice_recovery(sample.values)
        if sample.ages.max() <= LONGEST_IDLE_GAP_PERIODS * self.project.period:
            self.past.add(sample.values, self._commands.peer_command())
        else:
            self.past.clear()
        if self.project.positions and not self.machine.is_active and self.staying.follow_while_idle(sample.values):
            self.publish_status()

    def _notice_recovery(self, state: Array) -> None:
        if self.readings.has_recovered(state):
            self.readings.stuck_at = {}
            self.past.clear()  # or a law would take the jump of the reading for motion
            self.publish_status()

    def _watchdog(self) -> None:
        """Watch from the steady clock, since a simulated one that stops or jumps back stalls the ticks."""
        sample = self._sample()
        if self._lock.is_held:
            self._stopped_clock_guard.watch(sample.time_ns, sample.values, time.monotonic())
        self._flush_recording()

    def _watch_commands(self) -> None:
        self._commands.watch(follow_peer=self.peer.is_holding and not self.machine.is_active)

    # Starting

    async def _start(self) -> str:
        stops_before = self._stops
        self.policies.update()
        project, prepared, folder = await self.result_of(self.thread.submit(self._prepare))
        state = await self._ready_state(project)
        if self._stops != stops_before:
            raise InputError(f"The start was overtaken by a stop or a fault. {self.machine.reason}".strip())

        # Nothing below waits, so a running node switches between two ticks.
        was_active = self.machine.is_active
        was_commanding = was_active and self.machine.state is not NodeState.PAUSED
        message = self.begin(project, prepared, state, folder)
        self.project = project
        self.staying.safe.project = project
        self._input_limits = project.input_limits
        self._sensors.is_relied_on = True
        self.staying.is_off_plan = False
        self.staying.arrival = Arrival.UNKNOWN
        if not was_commanding:
            self._catch_up(project, prepared, state)
        if not was_active:
            self._overrun_guard = OverrunGuard(project.period, project.state_timeout)
            self._rate_guard = RateGuard(project)
        return " Warning: ".join([message, *self._start_warnings()])

    def _prepare(self) -> tuple[Project, Prepared, Path]:
        """Do all of a start that needs the disk. This runs off the loop's thread."""
        project = self.read_project()
        require_safe_command(project)
        if not has_same_wiring(project, self.project):
            raise InputError(f"The project's signals or period have changed. Restart {self.get_name()}.")
        return project, self.prepare(project), self.storage.new_recording(self._recording_kind)

    async def _ready_state(self, project: Project) -> Array:
        """The present readings, once they are fresh and nothing speaks against driving from them."""
        state = await self._wait_for_topics(project)
        if self.drives(project):
            require_within_limits(project, state)
            require_reachable_pose(project, state)
            self.readings.require_unfrozen_pose(self.project, state, self.peer.status.stuck_at)
            self._commands.require_alone()
        return state

    async def _wait_for_topics(self, project: Project) -> Array:
        """Give discovery a moment, and then the readings. These must be fresh by then, but a driver may be missing."""
        deadline = time.monotonic() + (0 if self.machine.is_active else DISCOVERY_SECONDS)
        while True:
            sample = self._sensors.sample()
            is_late = time.monotonic() >= deadline
            try:
                if sample.time_ns == 0:  # or the robot would set off whenever the clock does
                    raise Fault("use_sim_time is set, but no time has arrived on /clock.")
                require_fresh(project, sample.ages, self._sensors.lags)
            except Fault as fault:
                if is_late:
                    raise Fault(" ".join([str(fault), *mismatch_warnings(self, self.also_taken())])) from None
            else:
                self._watch_commands()
                is_ready = self._commands.have_drivers and self._commands.are_watched and not self.peer.is_stopping
                if is_late or is_ready or not self.drives(project):
                    return sample.values
            await self.pause(POLL_SECONDS)

    def _catch_up(self, project: Project, prepared: Prepared, state: Array) -> None:
        """Add what has happened since the last idle tick: a position command starts from the pose of this moment."""
        self._notice_recovery(state)
        if not project.positions:
            return
        sag = self.begin_staying(prepared, state)
        in_force = self._commands.peer_command()
        inputs = [index for index in project.positions if math.isnan(in_force[index])]
        in_force[inputs] = (project.resting_command(state) + sag)[inputs]
        if self.past:
            self.past.update_command_in_force(in_force)
        else:
            self.past.add(state, in_force)
        self.past.fill_positions(project.positions, sag)

    def take_over(self, project: Project, folder: Path | None) -> None:
        """Lock the robot, and begin a recording.

        Args:
            project: The project of the new run.
            folder: The new bag; None to record nothing.

        Raises:
            Fault: If another node drives the robot.
            DataError: If this node is idle, and the bag cannot be made.
        """
        if self.drives(project):
            self._lock.take(from_holding_peer=self.may_take_over(project), period=project.period)
        self.details = {}
        if folder is None:
            self.recording.close()
            return
        recorder = Recorder(folder)
        if not self.machine.is_active and (error := recorder.opened.exception()):  # a running loop cannot wait for that
            self._lock.release()
            raise error
        self.recording.open(recorder, {str(state.topic) for state in project.states})
        self.details["recording"] = str(folder)

    def _start_warnings(self) -> list[str]:
        offsets = self._sensors.clock_offsets
        warnings = clock_warnings(self.project, offsets, stamps_commands=self._commands.are_stamped)
        if self._lock.is_held:
            warnings += position_warnings(self.project) + nan_warnings(self.project)
            if not self._commands.have_drivers:
                warnings.append("no driver subscribes to the commands.")
        return warnings + mismatch_warnings(self, self.also_taken())

    # Stopping

    def halt(self, state: NodeState, reason: str = "", fault: Exception | None = None) -> None:
        """End the run of an active node, with the safe command before anything else.

        Args:
            state: ``IDLE`` or ``FAULT``.
            reason: Why, for the status.
            fault: The error that ended the run, if one did.
        """
        self.machine.enter(state, reason)  # not yet published, but no tick commands from here on
        self._stops += 1
        try:
            is_still_the_peers = self._lock.is_taking_over and not self._has_commanded
            if self._lock.is_held and not is_still_the_peers:
                self.send_safe_command(fault)
        finally:
            self.recording.close()
            if closed := self.recording.closed:
                futures.wait([closed], timeout=BAG_CLOSING_SECONDS)  # whoever sees the status finds the whole bag
            try:
                self.run_ended(fault)
            finally:
                self._release(state, reason)

    def stop_self(self) -> str:
        """Stop this node, and overtake a start that is under way."""
        if self.machine.is_active:
            self.halt(NodeState.IDLE)
            return "Stopped."
        self._stops += 1
        return f"Nothing was running, so nothing was sent; the state is {self.machine.state.value}."

    async def stop_all(self) -> str:
        """Stop whichever of our nodes drives, and send the safe command even if neither does."""
        was_driving = self._lock.is_held
        self.stop_self()
        if was_driving:
            self._stop_requests.ask_peer()
            return "Stopped."
        return await self._stop_requests.stop_peer(self._send_safe_command_while_idle)

    def fail(self, error: Exception) -> str:
        """Stop an active node with a fault, and then log the error."""
        if isinstance(error, FrozenFault):
            self.readings.stuck_at = error.stuck_at
        if self.machine.is_active:
            self.halt(NodeState.FAULT, in_words(error), error)
        return super().fail(error)

    def close(self) -> None:
        """Stop an active node, and see its safe command delivered before the process ends."""
        was_driving = self._lock.is_held
        if self.machine.is_active:
            self.halt(NodeState.IDLE, "The node was shut down.")
        if was_driving:
            self._commands.wait_for_delivery()
        super().close()

    def send_safe_command(self, fault: Exception | None = None, *, is_in_doubt: bool = False) -> Array:
        """Stop the robot, with the arguments of :meth:`Staying.stop`. Give the command ``(m,)`` that was sent."""
        command, retreat = self.staying.stop(fault, is_in_doubt=is_in_doubt)
        self._safe_sender.send(command, retreat)
        self._overrun_guard = OverrunGuard(self.project.period, self.project.state_timeout)  # a retreat is no stall
        return command

    def _send_safe_command_while_idle(self) -> str:
        if self.machine.is_active:  # a start has come in between
            return self.stop_self()
        self._lock.take()
        try:
            self.publish_status()  # so that the peer does not take these commands for another publisher's
            command = self.send_safe_command(is_in_doubt=self._doubts_the_pose_while_idle())
        finally:
            self._release(self.machine.state, self.machine.reason)
        unknown = [name for name, value in zip(self.project.input_names, command, strict=True) if math.isnan(value)]
        if unknown:
            raise InputError(
                f"Nothing is driving, but no reading that can be trusted tells where {', '.join(unknown)} should stay. "
                "Nothing was sent on that topic, so its last command still acts."
            )
        return "Nothing was driving. The safe command was sent."

    def _doubts_the_pose_while_idle(self) -> bool:
        """Whether there has been a fault, which the readings may have caused, or a reading is still frozen."""
        try:
            self.readings.require_unfrozen_pose(self.project, self._sensors.sample().values, self.peer.status.stuck_at)
        except ReadingFault:
            return True
        return NodeState.FAULT in (self.machine.state, self.peer.status.state)

    def _peer_has_taken_over(self) -> bool:
        """Whether the peer was started while this node held the robot, and has sent its first command."""
        if self.machine.state is not NodeState.HOLDING or self._lock.is_taking_over:
            return False
        self.peer.update()
        return self.peer.is_driving and bool(self.peer.status.has_commanded) and self.peer.status.is_taking_over

    def _hand_over(self) -> None:
        """Go idle with no safe command, which would only disturb the peer's."""
        self.recording.close()
        self.run_ended(None)
        self._release(NodeState.IDLE, f"{self.peer.name} has taken over.")

    def _release(self, state: NodeState, reason: str) -> None:
        """Give up the robot. The status goes out first, so that whoever gets the lock knows what was sent."""
        self._lock.is_held = False
        self._has_commanded = False
        self.staying.release()
        self._sensors.is_relied_on = False
        try:
            self.enter(state, reason)
        finally:
            self._lock.release()

    # Recording and reporting

    def enter(self, state: NodeState, reason: str = "") -> None:
        """Go to a state, or give the present one a new reason, and publish that."""
        self.machine.enter(state, reason)
        self.publish_status()

    def publish_status(self) -> None:
        """Tell the user and the peer what this node is doing."""
        status = NodeStatus(
            state=self.machine.state,
            reason=self.machine.reason,
            is_driving=self._lock.is_held,
            lock_place=self._lock.place,
            has_commanded=self._has_commanded,
            is_taking_over=self._lock.is_taking_over,
            safe_commands=self._safe_sender.count,
            stuck_at=self.readings.stuck_at,
            sag=None if (sag := self.staying.safe.sag) is None else sag.tolist(),
        )
        self._status.publish(status, self.details)

    def _heartbeat(self) -> None:
        if self.machine.is_active:
            self.publish_status()

    def _publish_diagnostics(self) -> None:
        self._diagnostics.publish(self.project, self.machine, self._sensors.sample().ages, self.details)

    def _record_message(self, topic: str, message: object, time_ns: int) -> None:
        self._diagnostics.count(topic)
        self.recording.add(topic, message, time_ns)

    def _record_state(self, topic: str, message: object, time_ns: int) -> None:
        if time_ns == self.tick_time_ns:  # simulated time stands still between its steps, but this came after the tick
            time_ns += 1
        self._record_message(topic, message, time_ns)

    def _flush_recording(self) -> None:
        try:
            self.recording.flush()
        except DataError as error:
            self.recording_failed(error)
