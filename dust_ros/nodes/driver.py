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
from dust_ros.errors import InputError
from dust_ros.live.guards import Fault, Pace, StillClock, require_fresh, require_safe_command, require_within_limits
from dust_ros.live.recorder import Recorder
from dust_ros.nodes.base import DISCOVERY_SECONDS, LATCHED, ProjectNode, in_words
from dust_ros.nodes.claim import HEARTBEAT, Claim
from dust_ros.nodes.diagnostics import Diagnostics
from dust_ros.nodes.policies import Policies
from dust_ros.nodes.signals import Commands, Sensors
from dust_ros.nodes.tape import Tape
from dust_ros.nodes.transfer import Lender
from dust_ros.project import Project
from dust_ros.project.design import MAX_LAGS

LEAD = 0.001
"""The timer fires this many seconds before each tick, so that the executor's own time does not make it late."""
_WAKING = 0.0003
"""A sleep ends too late by up to this, so the rest of the wait is spent awake."""


class Driver(ProjectNode):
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
        self.tape, self.diagnostics, self.policies = Tape(self), Diagnostics(self), Policies(self)
        self.sensors = Sensors(self, self.project.states, self._hear_state)
        self._commands = Commands(self, self.project.inputs, self._hear)
        self.claim = Claim(self, peer, self._commands.topics)
        Lender(self)
        self._status = self.create_publisher(String, f"{name}/status", LATCHED)
        self._timer = self.create_timer(self.project.period, self._tick)
        # A clock that stops or jumps back stalls the timer above, so a steady clock keeps watch too.
        self.create_timer(min(max(self.project.period, 0.02), HEARTBEAT), self._watch, clock=self.steady)
        self.create_timer(HEARTBEAT, lambda: self._publish_status() if self.active else None, clock=self.steady)
        self.create_timer(1.0, self._report, clock=self.steady)
        self.serve("start", self._start)
        self.serve("stop", self._stop)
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

    def drives(self, project: Project) -> bool:
        return True

    @property
    def active(self) -> bool:
        return self.state not in ("idle", "fault")

    def enter(self, state: str, reason: str = "") -> None:
        self.state, self.reason = state, reason
        self._publish_status()

    def take_over(self, project: Project, folder: Path | None) -> None:
        """Claim the robot, and begin a recording in ``folder``."""
        if self.drives(project):
            self.claim.take()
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

    def halt(self, state: str, reason: str = "") -> None:
        """Send the safe command before anything else, then go quiet."""
        self.state, self._halts = state, self._halts + 1
        try:
            if self.claim.held:
                self._commands.send(self.project.safe_command, self.get_clock().now().nanoseconds)
        finally:
            self.claim.release()
            if closed := self.tape.close():
                futures.wait([closed], timeout=5)  # so that whoever sees the status finds the whole bag
            self.enter(state, reason)

    def fail(self, error: Exception) -> str:
        if self.active:
            self.halt("fault", in_words(error))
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
        message = self.begin(project, prepared, state, folder)
        self.project, self._limits = project, project.input_limits
        if not switching:
            self._pace = Pace(project.period, project.state_timeout)
        if self.claim.held and not self._commands.heard:
            message += " Warning: no driver subscribes to the commands."
        return message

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
                require_fresh(project, ages)
                if late or self._commands.heard or not self.drives(project):
                    break
            except Fault:
                if late:
                    raise
            await self.pause(0.01)
        if self.drives(project):
            require_within_limits(project, state)
        return state

    def _stop(self) -> str:
        if self.active:
            self.halt("idle")
            return "Stopped."
        self._halts += 1
        return f"Nothing was running, so nothing was sent; the state is {self.state}."

    def _tick(self) -> None:
        if self.claim.held and not self.get_parameter("use_sim_time").value:
            self._await_tick()
        now, state, ages = self.sensors.sample()
        self._watch_clock(now)
        self.tick_time = now
        self.diagnostics.counts["ticks"] += 1
        if self.active:
            self._step(state, ages)
        elif ages.max() <= 3 * self.project.period:
            self.past.append((state, np.full(len(self.project.inputs), np.nan)))
        else:
            self.past.clear()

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
        require_fresh(self.project, ages)
        if self.claim.held:
            require_within_limits(self.project, state)
            self.claim.require_alone()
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
            self.past.append((state, command))
            if (command == self._limits).any():
                self.diagnostics.saturated += 1
                self.get_logger().warning("A command is at its limit.", throttle_duration_sec=5.0)
        self.follow_up()
        self.tape.flush()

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
        self.tape.flush()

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
        self._status.publish(String(data=json.dumps(status | self.details)))

    def _report(self) -> None:
        ages = self.sensors.sample()[2]
        named = dict(zip(self.project.state_names, ages, strict=True))
        self.diagnostics.publish(self.state, self.reason, named, ages.max() > self.project.state_timeout, self.details)


def lead(period: float) -> float:
    return min(LEAD, period / 2)


def _wiring(project: Project) -> list[object]:
    return [project.period, *((s.name, s.topic, s.type, s.field) for s in project.signals)]
