"""``dust_controller``: runs the newest policy on live topics."""

import contextlib
import sys
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dust_ros.arrays import Array
from dust_ros.errors import DustError, InputError
from dust_ros.live.bookkeeping import Book
from dust_ros.live.frozen.by_model import ModelGuard
from dust_ros.live.frozen.standstill import FrozenGuard
from dust_ros.live.guards import (
    STRAY_STEPS,
    StrayFault,
    require_runnable,
    require_same_set_points,
    require_uncontradicted,
    stray_reason,
    why_certificate_does_not_apply,
)
from dust_ros.nodes.base import in_words, run
from dust_ros.nodes.control_loop import ControlLoop
from dust_ros.nodes.goal_follower import GoalFollower, Plan
from dust_ros.nodes.set_points import SetPointTopics
from dust_ros.policy import Law, Policy
from dust_ros.policy.track_record import Judge, fingerprint
from dust_ros.project import Project
from dust_ros.recordings.changes import change_note
from dust_ros.recordings.notes import DATA_END, EVENT_TOPIC, RUN_TOPIC

RECORDED_HOLD_STEPS = 100
"""Holding goes on for ever and teaches little, so only its first steps join the data."""
RECORDED_TRACKING_SECONDS = 600.0
"""Tracking is recorded for longer, so that it can be replayed, but not until the disk is full."""
PREVIEW_SECONDS = 0.2
"""How often an idle controller looks for the track record of a new policy."""


@dataclass(frozen=True, eq=False)
class _Prepared:
    policy: Policy
    void: str | None  # why its certificate does not hold under the project
    book: Book
    judge: Judge


class Controller(ControlLoop):
    """Runs a plan, then holds or tracks, and switches to the plans for goals."""

    _law: Law

    def __init__(self) -> None:
        super().__init__("dust_controller", peer="dust_logger", kind="run")
        self._strays = 0
        self._load = np.zeros(len(self.project.inputs))
        self._home = np.zeros(0)  # where set points return to: the started policy's target, and never a goal
        self._noted_set_point: Array | None = None
        self._resting: Array | None = None  # the command that waits for a goal after a plan without a holding law
        self._arrival: Array | None = None  # the state at the horizon, until it is in the book
        self._started_from: tuple[str, ...] = ()  # the recordings behind the policy that was started
        self._book: Book | None = None
        self._preview: Future[Book] | None = None
        self._previewed = -1
        self._set_points = SetPointTopics(self)
        with contextlib.suppress(InputError):  # a start will say what is wrong
            self._set_points.check(self.project)
            self._set_points.listen(self.project)
        self._goals = GoalFollower(self, self._ask_for_a_plan)
        self.create_timer(PREVIEW_SECONDS, self._preview_track_record, clock=self.steady)

    def prepare(self, project: Project) -> _Prepared:
        policy = self.policies.newest()
        require_runnable(project, policy)
        require_same_set_points(project, policy)
        self._set_points.check(project)
        book = Book(self.storage, policy, self._later, self._book)
        return _Prepared(policy, why_certificate_does_not_apply(project, policy), book, Judge(policy, project))

    def begin(self, project: Project, prepared: _Prepared, state: Array, folder: Path) -> str:
        policy = prepared.policy
        # A run that goes on meanwhile may have ended since the disk was read.
        book = self._book if self.active and self._book and self._book.name == prepared.book.name else prepared.book
        require_uncontradicted(project, book.record)
        if reason := stray_reason(project, Law(policy, project), state):
            raise InputError(
                f"The state is implausible under the policy's start: {reason}. Bring the robot there, or design "
                "with initial: measured."
            )
        self.take_over(project, None if self.peer.listens else folder)
        self._book = book
        self._preview = None
        self._started_from = policy.recordings
        self._home = policy.tracking.set_points.target if policy.tracking else np.zeros(0)
        self._set_points.listen(project)
        self._goals.arm(project, policy)
        self._begin_run(project, policy, prepared.judge, np.zeros(len(project.inputs)))
        return f"Running {policy.horizon} steps. {book.record.contradiction or prepared.void or ''}".strip()

    def command(self, state: Array) -> Array | None:
        if plan := self._goals.due(self.project, state):
            self._switch(plan)
        if self._resting is not None:
            return self._resting
        if self._law.steps == 0:
            self._recall_past()
        law = self._law
        if law.steps == law.policy.horizon:
            self.details["final_state"] = state.tolist()
            self._arrival = law.unwrap(state)
        self._guard_distance(state)
        if not law.finished:
            return law.step(state, self._set_point())
        self._book_arrival()
        if self.project.control.follow_goals:
            self._resting = self.safe_command()
        return self._resting

    async def stop(self) -> str:
        """Whoever calls this wants the robot to stand, so it also stops a logger that drives."""
        self.peer.update()
        return await self.stop_all() if self.peer.drives and not self.active else self.stop_self()

    def follow_up(self) -> None:
        self._book_arrival()
        law = self._law
        held = law.steps - law.policy.horizon
        if self._resting is not None and self.state == "running":
            self.tape.close()
            self.frozen_guard = FrozenGuard(self.project, self.standstills)
            self.trusts_reading = True
            self.enter("holding", "The plan has ended. The safe command is sent until a goal comes.")
        elif held == 1:
            self.enter("holding", self.reason)
        if held == RECORDED_HOLD_STEPS + 1 and law.policy.tracking:
            self.tape.note(EVENT_TOPIC, DATA_END, self.tick_time)
        longer = RECORDED_TRACKING_SECONDS / self.project.period if law.policy.tracking else 0
        if held > max(RECORDED_HOLD_STEPS, longer) or self.peer.listens:  # steps in two bags would count twice
            self.tape.close()
        self._goals.after_step()

    def before_going_quiet(self, fault: Exception | None) -> None:
        self._show_track_record()
        why = f"The controller has had a fault. {in_words(fault)}" if fault else "The controller has stopped."
        self._goals.disarm(f"{why} Call dust_controller/start first.")

    def fail(self, error: Exception) -> str:
        """The bag closes with the safe command, so its last notes come first. They wait for nothing."""
        try:
            if self.active and self._book:
                strayed = isinstance(error, StrayFault)
                self.tape.note(EVENT_TOPIC, {"fault": in_words(error), "strayed": strayed}, self.tick_time)
                if self._arrival is not None:
                    self._book.arrive(self._arrival)
                self._book.fault(strayed=strayed)
                self._note_a_change()
        finally:
            self._arrival = None
            reason = super().fail(error)
        return reason

    def _begin_run(self, project: Project, policy: Policy, judge: Judge, load: Array) -> None:
        self._law = Law(policy, project)
        self._load = load
        self._strays = 0
        self._resting = None
        self._noted_set_point = None
        self._set_points.forget()
        self.frozen_guard = ModelGuard(project, self.standstills, policy)
        if self._book:
            self._book.begin(judge, str(self.details.get("recording", "")))
        self._show_track_record()
        self.enter("running")

    def _switch(self, plan: Plan) -> None:
        """Begin the plan for a goal. It is kept for replay, but never as the newest policy that a start would run."""
        self.take_over(self.project, None if self.peer.listens else plan.folder)
        self._later(self.storage.add_goal_policy, plan.folder.name, plan.text)
        self._begin_run(self.project, plan.policy, plan.judge, plan.load)

    def _recall_past(self) -> None:
        """Give the law the samples before its first step, and note them for replay."""
        states = [state.tolist() for state, _ in self.past]
        inputs = [command.tolist() for _, command in self.past]
        unknown = np.flatnonzero(np.isnan([sum(command) for command in inputs]))  # what acted while this node was idle
        start: dict[str, Any] = {"past_states": states, "past_inputs": inputs[max(unknown, default=-1) + 1 :]}
        if self._load.any():
            start["load"] = self._load.tolist()
        self._law = Law(self._law.policy, self.project, **start)
        self.tape.note(RUN_TOPIC, start | {"policy": fingerprint(self._law.policy)}, self.tick_time)

    def _guard_distance(self, state: Array) -> None:
        distance = float(self._law.distance(state).max())
        self.details["step"] = self._law.steps
        self.details["distance"] = round(distance, 2)
        self._strays = self._strays + 1 if distance > self.project.control.max_deviation else 0
        self.trusts_reading = not self._strays
        if self._strays >= STRAY_STEPS:
            reason = stray_reason(self.project, self._law, state)
            raise StrayFault(f"The robot has left the planned distribution: {reason}.")

    def _set_point(self) -> Array | None:
        """The set points for this step, which are noted for replay whenever they change."""
        tracking = self._law.policy.tracking
        if not (tracking and self.project.tracking and self.project.set_points and self._law.holding):
            return None
        wanted = self._set_points.wanted(tracking.set_points.target, self._home, self.project.tracking.timeout)
        if self._noted_set_point is None or (wanted != self._noted_set_point).any():
            self._noted_set_point = wanted
            self.details["set_point"] = wanted.tolist()
            self.tape.note(EVENT_TOPIC, {"set_point": wanted.tolist(), "step": self._law.steps}, self.tick_time)
        return wanted

    def _ask_for_a_plan(self) -> None:
        if self._law.steps:  # before that, the law has not been given its past
            self._goals.ask(self._law, self.past)

    def _book_arrival(self) -> None:
        if self._arrival is None or self._book is None:
            return
        self._book.arrive(self._arrival)
        self._arrival = None
        self._note_a_change()
        self._show_track_record()
        if contradiction := self._book.record.contradiction:
            self.reason = self.reason or contradiction
            if not self.project.control.allow_uncertified:
                self._goals.disarm(contradiction)

    def _note_a_change(self) -> None:
        """If this run has contradicted the certificate, tell every later design which recordings are out of date."""
        if self._book and self._book.record.contradicted_after == self._book.record.runs:
            self.tape.note(EVENT_TOPIC, change_note(self._started_from, self._book.failing_since), self.tick_time)

    def _show_track_record(self) -> None:
        if self._book:
            self.details["policy"] = self._book.name
            self.details["track_record"] = self._book.record.status()
            if contradiction := self._book.record.contradiction:
                self.get_logger().error(contradiction, throttle_duration_sec=60.0)

    def _preview_track_record(self) -> None:
        """While idle, show the record of the policy that a start would run."""
        if self.active:
            return
        if self._previewed != self.policies.received:
            self._previewed = self.policies.received
            earlier = self._book
            self._preview = self.thread.submit(lambda: Book(self.storage, self.policies.newest(), self._later, earlier))
        elif self._preview and self._preview.done():
            preview, self._preview = self._preview, None
            with contextlib.suppress(DustError):  # a start will say what is wrong
                self._book = preview.result()
                self._show_track_record()
                self.enter(self.state, self.reason)

    def _later(self, write: Callable[..., object], *arguments: object) -> None:
        """Write to the disk off the loop's thread. A failure is logged, and the robot keeps its feedback."""

        def attempt() -> None:
            try:
                write(*arguments)
            except (DustError, OSError) as error:
                self.get_logger().error(f"Cannot keep the record of this run. {error}")

        self.thread.submit(attempt)


def main() -> int:
    return run(Controller)


if __name__ == "__main__":
    sys.exit(main())
