"""``dust_controller``: runs the newest policy on live topics."""

import contextlib
import sys
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dust_ros.arrays import Array, whole_turns
from dust_ros.errors import DustError, InputError
from dust_ros.live.frozen.by_model import ModelGuard
from dust_ros.live.frozen.standstill import FrozenGuard
from dust_ros.live.guards import Fault, Interruption, OtherSenderFault, StrayFault, UnresponsiveFault, stray_reason
from dust_ros.live.node_state import NodeState
from dust_ros.live.node_status import CONTROLLER, LOGGER
from dust_ros.live.record_keeper import RecordKeeper
from dust_ros.live.safe import planned_sag
from dust_ros.live.start_checks import (
    require_runnable,
    require_same_set_points,
    require_uncontradicted,
    why_certificate_does_not_apply,
)
from dust_ros.live.storage import RecordingKind
from dust_ros.live.supervision.supervisor import Supervisor
from dust_ros.nodes.base import THROTTLE_SECONDS, in_words, run
from dust_ros.nodes.command_topics import SILENCE_SECONDS
from dust_ros.nodes.control_loop import ControlLoop
from dust_ros.nodes.goal_follower import GoalFollower, GoalRun
from dust_ros.nodes.set_points import SetPointTopics
from dust_ros.policy import Law, Policy
from dust_ros.policy.track_record import RunJudge, fingerprint
from dust_ros.project import Project
from dust_ros.recordings.changes import change_note
from dust_ros.recordings.notes import DATA_END, EVENT_TOPIC, RUN_TOPIC

RECORDED_HOLD_STEPS = 100
"""Holding goes on for ever and teaches little, so only its first steps join the data."""
RECORDED_TRACKING_SECONDS = 600.0
"""Tracking is recorded for longer, so that it can be replayed, but not until the disk is full."""
NOTICING_SECONDS = 10.0
"""A robot that is found not to respond this long after the end of a run's data was still responding during them."""
PREVIEW_SECONDS = 0.2
"""How often an idle controller checks for a new policy. Its track record shows in the status that much later."""
CONTRADICTION_LOG_SECONDS = 60.0
"""A contradicted certificate is logged at most so often, since every later run would say it again."""


@dataclass(frozen=True, eq=False)
class _PreparedStart:
    """What a start has read from the disk.

    Attributes:
        policy: The newest policy.
        why_uncertified: Why its certificate does not hold under the project, if it does not.
        keeper: Adds to its track record.
        judge: Gives the outcome of its run.
    """

    policy: Policy
    why_uncertified: str | None
    keeper: RecordKeeper
    judge: RunJudge


class Controller(ControlLoop[_PreparedStart]):
    """Runs a plan, then holds or tracks, and switches to the plans for goals.

    A run is one plan with what follows it, and has a bag of its own. A start begins one, and so does each goal.
    """

    _law: Law
    _supervisor: Supervisor

    def __init__(self) -> None:
        super().__init__(CONTROLLER, peer=LOGGER, kind=RecordingKind.RUN)
        # Of the policy that was started.
        self._keeper: RecordKeeper | None = None
        self._policy_recordings: tuple[str, ...] = ()
        self._timeout_set_point = np.zeros(0)  # its target, and never a goal

        # Of the present run.
        self._load = np.zeros(len(self.project.inputs))
        self._paused_at_ns = 0
        self._paused_command = np.zeros(len(self.project.inputs))
        self._noted_set_point: Array | None = None
        self._resting_command: Array | None = None  # is sent until a goal comes, after a plan without a holding law
        self._final_state: Array | None = None  # the state at the horizon, until it is in the track record

        self._preview: Future[RecordKeeper] | None = None
        self._previewed_count = -1
        self._set_points = SetPointTopics(self)
        with contextlib.suppress(InputError):  # a start will say what is wrong
            self._set_points.check(self.project)
            self._set_points.listen(self.project)
        self._goals = GoalFollower(self, self._request_plan)
        self.serve("dismiss_run", self._dismiss_run)
        self.create_timer(PREVIEW_SECONDS, self._preview_track_record, clock=self.steady_clock)

    def prepare(self, project: Project) -> _PreparedStart:
        """Read the newest policy and its track record, and refuse a policy that does not fit the project."""
        policy = self.policies.newest()
        require_runnable(project, policy)
        require_same_set_points(project, policy)
        self._set_points.check(project)
        keeper = RecordKeeper(self.storage, policy, self._write_later, self._keeper)
        return _PreparedStart(
            policy, why_certificate_does_not_apply(project, policy), keeper, RunJudge(policy, project)
        )

    def begin(self, project: Project, prepared: _PreparedStart, state: Array, folder: Path) -> str:
        """Begin the policy, unless its runs contradict it or the robot is far from its start."""
        policy = prepared.policy
        keeper = prepared.keeper
        if self.machine.is_active and self._keeper and self._keeper.name == keeper.name:
            keeper = self._keeper  # the run that went on meanwhile may have ended since the disk was read
        require_uncontradicted(project, keeper.record)
        if reason := stray_reason(project, Law(policy, project), state):
            raise InputError(
                f"The state is implausible under the policy's start: {reason}. Bring the robot there, or call "
                "dust_designer/design again with initial: measured, so that the plan starts where the robot is now."
            )

        self.take_over(project, None if self.peer.is_recording_passively else folder)
        self._keeper = keeper
        self._preview = None
        self._policy_recordings = policy.recordings
        self._timeout_set_point = policy.tracking.set_points.target if policy.tracking else np.zeros(0)
        self._set_points.listen(project)
        self._goals.arm(project, policy)
        self._begin_run(project, policy, prepared.judge, load=np.zeros(len(project.inputs)), earlier=None)
        caveat = keeper.record.contradiction or prepared.why_uncertified or ""
        return f"Running {policy.horizon} steps. {caveat}".strip()

    def begin_staying(self, prepared: _PreparedStart, state: Array) -> Array:
        """Begin from the sag that the plan was made for."""
        sag = planned_sag(self.project, prepared.policy, state)
        return self.staying.begin(state, sag, self._supervisor.yardsticks.band)

    def also_taken(self) -> dict[str, str]:
        """A topic of set points may carry twists with a stamp or without."""
        return self._set_points.also_taken

    def command(self, state: Array) -> Array | None:
        """The law's next command, after a switch to the plan for a goal if one is due."""
        if self.machine.state is NodeState.PAUSED:
            self._resume(state)
        if goal_run := self._goals.due(self.project, state):
            self._switch_to(goal_run)
        if self._resting_command is not None:
            return self._resting_command
        if self._law.steps == 0:
            self._give_law_its_past()
        law = self._law
        if law.steps == law.policy.horizon:
            self.details["final_state"] = state.tolist()
            self._final_state = law.unwrap(state)
        self._guard_distance(state)
        if not law.finished:
            return law.step(state, self._set_point())

        self._record_arrival()
        if self.project.control.follow_goals:
            self._resting_command = self.staying.command()
        return self._resting_command

    def follow_up(self) -> None:
        """Count a run that has arrived, go on to holding, end its bag when it is long enough, and see to goals."""
        if self._resting_command is None:
            self._supervisor.after_command(self._law, np.asarray(self.staying.safe.command))
            self.staying.arrival = self._supervisor.arrival
            self._show_set_points()
        self._record_arrival()
        steps_held = self._law.steps - self._law.policy.horizon
        if self._resting_command is not None and self.machine.state is NodeState.RUNNING:
            self._rest()
        elif steps_held == 1:
            self.enter(NodeState.HOLDING, self.machine.reason)
        self._limit_recording(steps_held)
        self._goals.after_step()

    def interrupted(self, cause: Interruption) -> None:
        """Pause tracking on the safe command, for up to ``control.resume_within``. Anything else ends in a fault."""
        allowed_seconds = self.project.control.resume_within
        if self.machine.state is NodeState.PAUSED:
            if isinstance(cause, OtherSenderFault):
                allowed_seconds += SILENCE_SECONDS  # which it takes to know that the sender has stopped
                self.staying.safe.forget()
            if (self.tick_time_ns - self._paused_at_ns) * 1e-9 > allowed_seconds:
                raise cause
            return
        if not allowed_seconds or not self._law.is_tracking:
            raise cause
        self._paused_command = self.send_safe_command(cause)
        self._paused_at_ns = self.tick_time_ns
        self.past.clear()
        self._goals.pause("The controller is paused.")
        self.enter(NodeState.PAUSED, f"{cause} Tracking resumes if that clears within {allowed_seconds:g} s.")
        self.get_logger().warning(self.machine.reason)

    async def stop(self) -> str:
        """Stop the controller. Whoever calls this wants the robot to stand, so it also stops a logger that drives."""
        self.peer.update()
        if self.peer.is_driving and not self.machine.is_active:
            return await self.stop_all()
        return self.stop_self()

    def run_ended(self, fault: Exception | None) -> None:
        """Show the track record, and refuse goals until the next start."""
        self._show_track_record()
        why = f"The controller has had a fault. {in_words(fault)}" if fault else "The controller has stopped."
        self._goals.disarm(f"{why} Call dust_controller/start first.")

    def fail(self, error: Exception) -> str:
        """Note the fault, and stop. The bag closes with the safe command, so its notes come first, and never wait."""
        try:
            if self.machine.is_active and self._keeper:
                strayed = isinstance(error, StrayFault)
                self.recording.note(EVENT_TOPIC, {"fault": in_words(error), "strayed": strayed}, self.tick_time_ns)
                if self._final_state is not None:
                    self._keeper.arrive(self._final_state)
                steps_since_data = self._law.steps - self._law.policy.horizon - RECORDED_HOLD_STEPS
                if not isinstance(error, UnresponsiveFault):
                    self._keeper.fault(strayed=strayed)
                    self._note_changed_robot()
                elif steps_since_data * self.project.period <= NOTICING_SECONDS:
                    self._keeper.dismiss(in_words(error))
        finally:
            self._final_state = None
            reason = super().fail(error)
        return reason

    def close(self) -> None:
        """Stop the robot, and then end the subscriptions to set points."""
        super().close()
        self._set_points.close()

    # A run

    def _begin_run(
        self, project: Project, policy: Policy, judge: RunJudge, load: Array, earlier: Supervisor | None
    ) -> None:
        self._law = Law(policy, project)
        self._load = load
        self._resting_command = None
        self._noted_set_point = None
        self._set_points.forget()
        self._begin_guards(project, earlier)
        if self._keeper:
            self._keeper.begin(judge, str(self.details.get("recording", "")))
        self._show_track_record()
        self.enter(NodeState.RUNNING)

    def _begin_guards(self, project: Project, earlier: Supervisor | None) -> None:
        self._supervisor = Supervisor(project, self._law.policy, earlier)
        self.frozen_guard = ModelGuard(project, self.readings.standstills, self._law.policy)

    def _resume(self, state: Array) -> None:
        """Go on tracking from where the robot is now, which another sender may have changed."""
        in_force = self._paused_command if self.staying.safe.command is not None else self.staying.command()
        self._law.resume(state, in_force)
        if reason := stray_reason(self.project, self._law, state):
            raise Fault(f"Tracking cannot resume, since the robot has moved too far meanwhile: {reason}.")
        self._begin_guards(self.project, self._supervisor)
        self._goals.resume()
        self.enter(NodeState.HOLDING)
        self.get_logger().info("Tracking has resumed.")

    def _switch_to(self, goal_run: GoalRun) -> None:
        """Begin the plan for a goal. It is kept for replay, but never as the newest policy that a start would run."""
        self.take_over(self.project, None if self.peer.is_recording_passively else goal_run.folder)
        self._write_later(self.storage.add_goal_policy, goal_run.folder.name, goal_run.text)
        self._begin_run(self.project, goal_run.policy, goal_run.judge, goal_run.load, self._supervisor)

    def _give_law_its_past(self) -> None:
        """Give the law the samples before its first step, and note them for replay."""
        start: dict[str, Any] = {"past_states": self.past.states(), "past_inputs": self.past.known_commands()}
        if self._load.any():
            start["load"] = self._load.tolist()
        self._law = Law(self._law.policy, self.project, **start)
        self.recording.note(RUN_TOPIC, start | {"policy": fingerprint(self._law.policy)}, self.tick_time_ns)

    def _guard_distance(self, state: Array) -> None:
        """Raise a :class:`Fault` once the readings have been too far from the plan for several steps."""
        try:
            self._supervisor.before_command(self._law, state)
        finally:
            self.details["step"] = self._law.steps
            self.details["distance"] = round(self._supervisor.distance, 2)
            self.staying.is_off_plan = self._supervisor.is_far

    def _set_point(self) -> Array | None:
        """The set points for this step, which are noted for replay whenever they change."""
        tracking = self._law.policy.tracking
        if not (tracking and self.project.tracking and self.project.set_points and self._law.holding):
            return None
        wanted = self._set_points.wanted(tracking.set_points.target, self._timeout_set_point)
        if self._noted_set_point is None or (wanted != self._noted_set_point).any():
            self._noted_set_point = wanted
            self.recording.note(EVENT_TOPIC, {"set_point": wanted.tolist(), "step": self._law.steps}, self.tick_time_ns)
        return wanted

    def _show_set_points(self) -> None:
        """Show the set points that are followed, and what became of those that were asked for."""
        if self._noted_set_point is None:
            return
        asked = self._noted_set_point.tolist()
        followed = self._law.set_point.tolist()
        # The law also shifts an angle by whole turns, which is no clipping.
        is_clipped = asked != followed and not np.allclose(whole_turns(np.subtract(asked, followed)) + followed, asked)
        self.details["set_point"] = followed
        self.details["asked_set_point"] = asked
        self.details["clipped"] = is_clipped
        self.details["dropped_set_points"] = self._set_points.dropped
        if is_clipped:
            self.get_logger().warning(
                f"The set points {asked} are beyond their range, and are clipped to {followed}.",
                throttle_duration_sec=THROTTLE_SECONDS,
            )

    def _rest(self) -> None:
        """Wait for a goal under the safe command. No plan or model now says where the robot should be."""
        self.recording.close()
        self.frozen_guard = FrozenGuard(self.project, self.readings.standstills)
        self.staying.is_off_plan = False
        self.enter(NodeState.HOLDING, "The plan has ended. The safe command is sent until a goal comes.")

    def _limit_recording(self, steps_held: int) -> None:
        """Mark where a run's data end, and close its bag when that is long enough or the logger is recording."""
        most_steps: float = RECORDED_HOLD_STEPS
        if self._law.policy.tracking:
            most_steps = max(RECORDED_HOLD_STEPS, RECORDED_TRACKING_SECONDS / self.project.period)
            if steps_held == RECORDED_HOLD_STEPS + 1:
                self.recording.note(EVENT_TOPIC, DATA_END, self.tick_time_ns)
        if steps_held > most_steps or self.peer.is_recording_passively:  # steps in two bags would count twice
            self.recording.close()

    def _request_plan(self) -> None:
        if self._law.steps:  # before that, the law has not been given its past
            self._goals.request_plan(self._law, self.past)

    # The track record

    def _record_arrival(self) -> None:
        """Count the run if it has just reached its horizon, and take no more goals if that contradicts the policy."""
        if self._final_state is None or self._keeper is None:
            return
        self._keeper.arrive(self._final_state)
        self._final_state = None
        self._note_changed_robot()
        self._show_track_record()
        if contradiction := self._keeper.record.contradiction:
            self.machine.reason = self.machine.reason or contradiction
            if not self.project.control.allow_uncertified:
                self._goals.disarm(contradiction)

    async def _dismiss_run(self) -> str:
        """Take the last run that still counts out of the track record and out of the data."""
        if self.machine.is_active:
            raise InputError("The controller is running. Stop it first.")
        if self._keeper is None:
            raise InputError("There is no policy with runs to dismiss.")
        self._preview = None  # which may have read the record before this
        bag = self._keeper.dismiss("The user dismissed this run.")
        summary = " ".join(self._keeper.record.sentences())
        self._show_track_record()
        self.publish_status()
        await self.result_of(self.thread.submit(lambda: None))  # so that the next design finds it on the disk
        return f"Dismissed the run {bag}. {summary}" if bag else f"Dismissed a run whose bag is not known. {summary}"

    def _note_changed_robot(self) -> None:
        """If this run has contradicted the certificate, tell every later design which recordings are out of date."""
        if self._keeper and self._keeper.record.contradicted_after == self._keeper.record.runs:
            note = change_note(self._policy_recordings, self._keeper.failing_since)
            self.recording.note(EVENT_TOPIC, note, self.tick_time_ns)

    def _show_track_record(self) -> None:
        if self._keeper:
            self.details["policy"] = self._keeper.name
            self.details["track_record"] = self._keeper.record.status()
            if contradiction := self._keeper.record.contradiction:
                self.get_logger().error(contradiction, throttle_duration_sec=CONTRADICTION_LOG_SECONDS)

    def _preview_track_record(self) -> None:
        """While idle, show the record of the policy that a start would run."""
        if self.machine.is_active:
            return
        if self._previewed_count != self.policies.received_count:
            self._previewed_count = self.policies.received_count
            self._preview = self.thread.submit(self._read_track_record, self._keeper)
        elif self._preview and self._preview.done():
            preview = self._preview
            self._preview = None
            with contextlib.suppress(DustError):  # a start will say what is wrong
                self._keeper = preview.result()
                self._show_track_record()
                self.publish_status()

    def _read_track_record(self, earlier: RecordKeeper | None) -> RecordKeeper:
        return RecordKeeper(self.storage, self.policies.newest(), self._write_later, earlier)

    def _write_later(self, write: Callable[..., object], *arguments: object) -> None:
        """Write to the disk off the loop's thread. A failure is logged, and the robot keeps its feedback."""

        def attempt() -> None:
            try:
                write(*arguments)
            except (DustError, OSError) as error:
                self.get_logger().error(f"Cannot keep the record of this run. {error}")

        self.thread.submit(attempt)


def main() -> int:
    """Run the node, and give its exit status."""
    return run(Controller)


if __name__ == "__main__":
    sys.exit(main())
