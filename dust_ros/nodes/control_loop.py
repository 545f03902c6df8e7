"""What the logger and the controller share: one loop that samples, guards, commands and records."""

import json
import math
import time
from collections import deque
from concurrent import futures
from pathlib import Path
from typing import Any

import numpy as np
from std_msgs.msg import String

from dust_ros.arrays import Array
from dust_ros.errors import DataError, InputError
from dust_ros.live.frozen.standstill import FrozenGuard, Standstill
from dust_ros.live.guards import (
    Fault,
    FrozenFault,
    Pace,
    ReadingFault,
    StillClock,
    clock_warnings,
    require_fresh,
    require_reachable_pose,
    require_safe_command,
    require_thawed_pose,
    require_within_limits,
)
from dust_ros.live.recorder import Recorder
from dust_ros.live.safe import SafeCommand
from dust_ros.nodes.base import DISCOVERY_SECONDS, LATCHED, ProjectNode, in_words
from dust_ros.nodes.command_lock import HEARTBEAT, CommandLock, Peer
from dust_ros.nodes.command_topics import Commands
from dust_ros.nodes.diagnostics import Diagnostics
from dust_ros.nodes.policies import Policies
from dust_ros.nodes.run_recording import RunRecording
from dust_ros.nodes.sensors import Sensors
from dust_ros.nodes.stopping import STOP_SERVICE, Stopper
from dust_ros.nodes.transfer import RecordingServer
from dust_ros.project import Project
from dust_ros.project.command_messages import position_warnings
from dust_ros.project.design_settings import MAX_LAGS

LEAD = 0.001
"""The timer fires this many seconds before each tick, so that the executor's own time does not make it late."""
_WAKING = 0.0003
"""A sleep ends too late by up to this, so the rest of the wait is spent awake."""
SAFE_COMMANDS = 5
SAFE_INTERVAL = 0.03
"""The safe command goes out so many times, so many seconds apart. A driver may lose one, and may have no timeout."""
WATCH_SECONDS = 0.1
"""How often the command topics are checked for new publishers."""


class ControlLoop(ProjectNode):
    """A subclass gives :meth:`prepare`, :meth:`begin` and :meth:`command`. Whatever fails, the safe command follows."""

    def __init__(self, name: str, peer: str, kind: str) -> None:
        super().__init__(name)
        self.project = self.read_project()
        require_safe_command(self.project)
        self.state, self.reason, self.tick_time = "idle", "", 0
        self.details: dict[str, Any] = {}
        self.past: deque[tuple[Array, Array]] = deque(maxlen=MAX_LAGS)  # states and commands, oldest first
        self._kind, self._pace, self._time, self._halts = kind, Pace(self.project.period), 0, 0
        self._limits, self._still = self.project.input_limits, StillClock()
        self.tape, self.diagnostics, self.policies = RunRecording(self), Diagnostics(self), Policies(self)
        self.sensors = Sensors(self, self.project.states, self._hear_state)
        self.standstills = [Standstill() for _ in self.project.states]
        self.frozen_guard = FrozenGuard(self.project, self.standstills)
        self.trusts_reading = True
        """A subclass clears this while it doubts the reading, so that the safe command does not follow it."""
        self._stuck_at: dict[str, float] = {}  # of the reading that last froze
        self._safe = SafeCommand()
        self._safe_commands = 0
        self._has_commanded = False
        self.peer = Peer(self, peer)
        self._commands = Commands(self, self.project, self._hear, self.peer.sends)
        self.claim = CommandLock(self.peer, self._commands.topics)
        self.stopper = Stopper(self, name, self.peer, self.stop_self)
        RecordingServer(self)
        self._status = self.create_publisher(String, f"{name}/status", LATCHED)
        self._timer = self.create_timer(self.project.period, self._tick)
        # A clock that stops or jumps back stalls the timer above, so a steady clock keeps watch too.
        self.create_timer(min(max(self.project.period, 0.02), HEARTBEAT), self._watch, clock=self.steady)
        self.create_timer(HEARTBEAT, lambda: self._publish_status() if self.active else None, clock=self.steady)
        self.create_timer(1.0, self._report, clock=self.steady)
        self.serve("start", self._start)
        self.serve("stop", self.stop, exclusive=False)
        self.serve(STOP_SERVICE, self.stop_all, exclusive=False)
        self.create_timer(WATCH_SECONDS, self._watch_commands, clock=self.steady)
        self._publish_status()

    def prepare(self, project: Project) -> Any:
        """Do the slow part of a start, off the loop's thread and touching nothing that runs. May refuse."""
        raise NotImplementedError

    def begin(self, project: Project, prepared: Any, state: Array, folder: Path) -> str:
        """Take over from the next tick, or raise the reason not to. Returns the service's message."""
        raise NotImplementedError

    def command(self, state: Array) -> Array | None:
        """The command for this tick, or None when the run is over."""
        raise NotImplementedError

    def follow_up(self) -> None:
        """The part of a tick that can wait until the command is out."""

    def before_going_quiet(self, fault: Exception | None) -> None:
        """A run has ended, by a fault or not. The safe command is out, and the status is about to tell."""

    def drives(self, project: Project) -> bool:
        return True

    def may_relieve(self, project: Project) -> bool:
        """Whether this node may take over from a peer that is holding the robot."""
        return True

    def recording_failed(self, error: DataError) -> None:
        """Go on without the recording, since a robot may fall without its feedback. A subclass may raise instead."""
        self.tape.close()
        self.enter(self.state, f"{error} The feedback goes on without a recording.")

    @property
    def active(self) -> bool:
        return self.state not in ("idle", "fault")

    def safe_command(self, *, trust_reading: bool = True) -> Array:
        """The command that would stop the robot now, with NaN for a position if nothing tells where it is."""
        return self._safe.value(self.project, self._trusted_state() if trust_reading else None)

    def enter(self, state: str, reason: str = "") -> None:
        self.state, self.reason = state, reason
        self._publish_status()

    def take_over(self, project: Project, folder: Path | None) -> None:
        """Lock the robot, and begin a recording in ``folder``."""
        if self.drives(project):
            self.claim.take(relieve=self.may_relieve(project), period=project.period)
        self.details = {}
        if folder is None:
            self.tape.close()
            return
        recorder = Recorder(folder)
        if not self.active and (error := recorder.opened.exception()):  # a running loop cannot wait for the disk
            self.claim.release()
            raise error
        self.tape.open(recorder, {str(state.topic) for state in project.states})
        self.details["recording"] = str(folder)

    def halt(self, state: str, reason: str = "", fault: Exception | None = None) -> None:
        """Send the safe command before anything else, then go quiet."""
        self.state = state
        self._halts += 1
        try:
            if self.claim.held and (self._has_commanded or not self.claim.is_relieving):
                self._send_safe_command(trust_reading=not isinstance(fault, ReadingFault))
        finally:
            self.tape.close()
            if closed := self.tape.closing:
                futures.wait([closed], timeout=5)  # so that whoever sees the status finds the whole bag
            try:
                self.before_going_quiet(fault)
            finally:
                self._let_go(state, reason)

    def stop_self(self) -> str:
        """Stop this node, and overtake a start that is under way."""
        if self.active:
            self.halt("idle")
            return "Stopped."
        self._halts += 1
        return f"Nothing was running, so nothing was sent; the state is {self.state}."

    def stop(self) -> Any:
        """The node's own ``stop`` service."""
        raise NotImplementedError

    async def stop_all(self) -> str:
        """Stop whichever of our nodes drives, and send the safe command even if neither does."""
        drove = self.claim.held
        self.stop_self()
        if drove:
            self.stopper.ask_peer()
            return "Stopped."
        return await self.stopper.stop_peer(self._send_safe_command_while_idle)

    def fail(self, error: Exception) -> str:
        if isinstance(error, FrozenFault):
            self._stuck_at = error.stuck_at
        if self.active:
            self.halt("fault", in_words(error), error)
        return super().fail(error)

    def close(self) -> None:
        drove = self.claim.held
        if self.active:
            self.halt("idle", "The node was shut down.")
        if drove:
            self._commands.flush()
        super().close()

    async def _start(self) -> str:
        halts = self._halts
        self.policies.update()
        project, prepared, folder = await self.outcome(self.thread.submit(self._prepare))
        state = await self._ready_state(project)
        if halts != self._halts:
            raise InputError(f"The start was overtaken by a stop or a fault. {self.reason}".strip())
        switching = self.active
        if not switching:
            self._note_thaw(state)
            if self.past and project.positions:  # the pose in force is the present one, not that of the last tick
                self.past[-1] = self.past[-1][0], self._command_of_another(state)
        message = self.begin(project, prepared, state, folder)
        self.project, self._limits = project, project.input_limits
        self.sensors.is_relied_on = True
        self.trusts_reading = True
        if not switching:
            self._pace = Pace(project.period, project.state_timeout)
        warnings = clock_warnings(project, self.sensors.clock_offsets, stamps_commands=self._commands.are_stamped)
        if self.claim.held:
            warnings += position_warnings(project)
            if not self._commands.heard:
                warnings.append("no driver subscribes to the commands.")
        return " Warning: ".join([message, *warnings])

    def _prepare(self) -> tuple[Project, Any, Path]:
        project = self.read_project()
        require_safe_command(project)
        if _wiring(project) != _wiring(self.project):
            raise InputError(f"The project's signals or period have changed. Restart {self.get_name()}.")
        return project, self.prepare(project), self.storage.new_recording(self._kind)

    async def _ready_state(self, project: Project) -> Array:
        """The present state, once it is fresh and within its limits."""
        deadline = time.monotonic() + (0 if self.active else DISCOVERY_SECONDS)
        while True:
            now, state, ages = self.sensors.sample()
            late = time.monotonic() >= deadline
            try:
                if now == 0:  # or the robot would set off whenever the clock does
                    raise Fault("use_sim_time is set, but no time has arrived on /clock.")
                require_fresh(project, ages, self.sensors.lags)
                self._watch_commands()
                is_ready = self._commands.heard and self._commands.are_watched and not self.peer.is_stopping
                if late or is_ready or not self.drives(project):
                    break
            except Fault:
                if late:
                    raise
            await self.pause(0.01)
        if self.drives(project):
            require_within_limits(project, state)
            require_reachable_pose(project, state)
            self._require_live_pose(state)
            self._commands.require_alone()
        return state

    def _require_live_pose(self, state: Array) -> None:
        """Refuse a position that froze under either node, or while nothing drove, and has not changed since."""
        readings = zip(self.project.state_names, state.tolist(), self.standstills, strict=True)
        silent = {name: value for name, value, standstill in readings if standstill.has_lost_its_noise}
        for stuck_at in (self._stuck_at, self.peer.status.get("stuck_at", {}), silent):
            require_thawed_pose(self.project, state, stuck_at)

    def _send_safe_command(self, trust_reading: bool) -> Array:
        """Send it several times, unless our other node takes over meanwhile. Gives what was sent."""
        command = self.safe_command(trust_reading=trust_reading)
        before = self.peer.status
        for count in range(SAFE_COMMANDS):
            if count:
                time.sleep(SAFE_INTERVAL)
                self.peer.update()
                has_taken_over = self.peer.status is not before and self.peer.drives and not self.peer.is_stopping
                if has_taken_over or self.claim.peer_drives_elsewhere:
                    break
            self._commands.send(command, self.get_clock().now().nanoseconds)
            if not count:
                self.tape.close()  # the repeats are no steps of the recording
        self._safe_commands += 1
        return command

    def _send_safe_command_while_idle(self) -> str:
        if self.active:  # a start has come in between
            return self.stop_self()
        self.claim.take()
        try:
            self._publish_status()  # so that the peer does not take these for a stranger's
            trusts = self.state != "fault" and self.peer.status.get("state") != "fault"
            command = self._send_safe_command(trusts)
        finally:
            self._let_go(self.state, self.reason)
        if unknown := [
            name for name, value in zip(self.project.input_names, command, strict=True) if math.isnan(value)
        ]:
            raise InputError(
                f"Nothing is driving, but no reading that can be trusted tells where {', '.join(unknown)} should stay. "
                "Nothing was sent on that topic, so its last command still acts."
            )
        return "Nothing was driving. The safe command was sent."

    def _trusted_state(self) -> Array | None:
        """The present reading, where a position needs it and nothing speaks against it."""
        if not self.project.positions or not self.trusts_reading:
            return None
        _, state, ages = self.sensors.sample()
        try:
            require_fresh(self.project, ages, self.sensors.lags)
            require_within_limits(self.project, state)
            self._require_live_pose(state)
        except Fault:
            return None
        return state

    def _let_go(self, state: str, reason: str) -> None:
        """The status goes out before the lock is free, so that whoever gets the lock knows what was sent."""
        self.claim.held = False
        self._has_commanded = False
        self._safe.forget()  # anything may move the robot now, so an old pose must never be sent again
        self.sensors.is_relied_on = False
        try:
            self.enter(state, reason)
        finally:
            self.claim.release()

    def _is_relieved(self) -> bool:
        """Go quiet, with no safe command, once the peer has taken over and sent its first command."""
        if self.state != "holding" or self.claim.is_relieving:
            return False
        self.peer.update()
        if not (self.peer.drives and self.peer.status.get("commanding") and self.peer.status.get("relieving")):
            return False
        self.tape.close()
        self.before_going_quiet(None)
        self._let_go("idle", f"{self.peer.name} has taken over.")
        return True

    def _tick(self) -> None:
        if self.claim.held and not self.get_parameter("use_sim_time").value:
            self._await_tick()
        now, state, ages = self.sensors.sample()
        self._watch_clock(now)
        self.tick_time = now
        self.diagnostics.counts["ticks"] += 1
        if self.active and not self._is_relieved():
            self._step(state, ages)
            return
        self._note_reading(state)
        self._note_thaw(state)
        if ages.max() <= 3 * self.project.period:
            self.past.append((state, self._command_of_another(state)))
        else:
            self.past.clear()

    def _command_of_another(self, state: Array) -> Array:
        """What acts on the robot while this node is idle: the peer's command, else the pose for a position, or NaN."""
        command = self._commands.overheard()
        for j, i in self.project.positions.items():
            command[j] = state[i] if math.isnan(command[j]) else command[j]
        return command

    def _note_reading(self, state: Array) -> None:
        for standstill, value in zip(self.standstills, state.tolist(), strict=True):
            standstill.add(value)

    def _note_thaw(self, state: Array) -> None:
        for name, value in self._stuck_at.items():
            reading = state[self.project.state_names.index(name)]
            if math.isfinite(reading) and reading != value:
                self._stuck_at = {}
                self.past.clear()  # or a law would take the jump of the reading for motion
                self._publish_status()

    def _await_tick(self) -> None:
        period = self.project.period
        early = min((self._timer.time_until_next_call() or 0) * 1e-9 - period + lead(period), LEAD)
        tick = time.perf_counter() + early
        if early > _WAKING:
            time.sleep(early - _WAKING)
        self.sensors.sample()  # leaves the tick itself little to take
        while time.perf_counter() < tick:
            pass

    def _step(self, state: Array, ages: Array) -> None:
        require_fresh(self.project, ages, self.sensors.lags)
        if self.claim.held:
            require_within_limits(self.project, state)
            if self.state != "holding" or not self.peer.status.get("relieving"):
                self.claim.require_alone()
            self._commands.require_alone()
            self._pace.tick(self.tick_time * 1e-9)
        command = self.command(state)
        if command is None:
            self.halt("idle")
            return
        if self.claim.held:
            if not math.isfinite(sum(command.tolist())):
                raise Fault("The command is not finite.")
            command = np.minimum(np.maximum(command, self._limits[0]), self._limits[1])
            self._commands.send(command, self.tick_time)
            self._after_sending(state, command)
        try:
            self.follow_up()
        except DataError as error:
            self.recording_failed(error)
        self._flush()

    def _after_sending(self, state: Array, command: Array) -> None:
        self._flush()  # the message is filled anew for the next command
        if not self._has_commanded:
            self._has_commanded = True
            self._publish_status()
        self.past.append((state, command))
        if self.trusts_reading:
            self._safe.note(state, command)
        self._note_reading(state)
        self.frozen_guard.watch(state, command)
        if (command == self._limits).any():
            self.diagnostics.saturated += 1
            self.get_logger().warning("A command is at its limit.", throttle_duration_sec=5.0)

    def _flush(self) -> None:
        try:
            self.tape.flush()
        except DataError as error:
            self.recording_failed(error)

    def _hear(self, topic: str, message: Any, time_ns: int) -> None:
        self.diagnostics.counts[topic] += 1
        self.tape.add(topic, message, time_ns)

    def _hear_state(self, topic: str, message: Any, time_ns: int) -> None:
        """Simulated time stands still between its steps, and a state that came after a tick must be recorded so."""
        self._hear(topic, message, time_ns + (time_ns == self.tick_time))

    def _watch(self) -> None:
        now, state, _ = self.sensors.sample()
        self._watch_clock(now)
        if self.claim.held:
            self._still.watch(now, state, time.monotonic())
        self._flush()

    def _watch_commands(self) -> None:
        self._commands.watch(overhear=self.peer.holds and not self.active)

    def _watch_clock(self, now: int) -> None:
        before, self._time = self._time, now
        if self._time < before:
            self.tape.newest.clear()
            self.sensors.forget()
            self._timer.reset()
            if self.active:
                raise Fault(f"The clock jumped back by {(before - self._time) * 1e-9:.3g} s.")

    def _publish_status(self) -> None:
        status = {"state": self.state, "reason": self.reason, "driving": self.claim.held, "place": self.claim.place}
        status |= {
            "commanding": self._has_commanded,
            "relieving": self.claim.is_relieving,
            "safe_commands": self._safe_commands,
            "stuck_at": self._stuck_at,
        }
        self._status.publish(String(data=json.dumps(status | self.details)))

    def _report(self) -> None:
        ages = self.sensors.sample()[2]
        named = dict(zip(self.project.state_names, ages, strict=True))
        self.diagnostics.publish(self.state, self.reason, named, ages.max() > self.project.state_timeout, self.details)


def lead(period: float) -> float:
    return min(LEAD, period / 2)


def _wiring(project: Project) -> list[object]:
    return [
        project.period,
        *((s.name, s.topic, s.type, s.field) for s in project.signals),
        *(s.constants for s in project.inputs),
    ]
