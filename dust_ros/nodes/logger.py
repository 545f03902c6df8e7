"""``dust_logger``: drives an experiment and records it."""

import sys
from pathlib import Path

from dust_ros.arrays import Array
from dust_ros.errors import DataError, InputError
from dust_ros.live.experiment import Excitation, experiment_steps
from dust_ros.live.frozen.by_experiment import ExperimentGuard
from dust_ros.live.guards import Fault, UnresponsiveFault
from dust_ros.live.interim_checks import InterimChecks
from dust_ros.live.node_state import NodeState
from dust_ros.live.node_status import CONTROLLER, LOGGER
from dust_ros.live.start_checks import require_runnable
from dust_ros.live.storage import RecordingKind
from dust_ros.nodes.base import run
from dust_ros.nodes.control_loop import UNRECORDED, ControlLoop
from dust_ros.nodes.sensors import Sensors
from dust_ros.nodes.stopping import STOP_SERVICE
from dust_ros.policy import Policy, load_policy
from dust_ros.project import Project
from dust_ros.recordings.notes import DATA_END, EVENT_TOPIC, INTERIM_CHECK_TOPIC, SECONDS_AGO

BRAKING_SECONDS = 1.0
"""A robot that has stopped responding took up to this long to come to rest. Those steps are no data either."""


class Logger(ControlLoop[Excitation | None]):
    """Records an experiment, and with ``keep_stabilising`` then holds the robot under the experiment's feedback.

    A passive experiment has no excitation. It records the commands that something else sends.
    """

    def __init__(self) -> None:
        super().__init__(LOGGER, peer=CONTROLLER, kind=RecordingKind.EXPERIMENT)
        self._excitation: Excitation | None = None
        self._passive_commands: Sensors | None = None
        self._interim_checks: InterimChecks | None = None
        self._recording_error: DataError | None = None
        self._steps = 0

    def drives(self, project: Project) -> bool:
        """Whether the experiment sends commands, which a passive one does not."""
        return project.excitation.kind != "passive"

    def may_take_over(self, project: Project) -> bool:
        """Whether the experiment will go on holding the robot, as the controller would have."""
        return project.excitation.keep_stabilising

    def prepare(self, project: Project) -> Excitation | None:
        """Draw the experiment's signal; None for a passive one."""
        if not self.drives(project):
            return None
        policy = self._stabilising_policy(project)
        return Excitation(project, self.storage.experiments(), policy)

    def begin(self, project: Project, prepared: Excitation | None, state: Array, folder: Path) -> str:
        """Begin the experiment. A logger that is holding may begin only one that has feedback too."""
        excitation = prepared
        would_drop_feedback = self.machine.is_active and not project.excitation.has_feedback
        if self.machine.state is NodeState.RECORDING or would_drop_feedback:
            raise InputError("An experiment is being recorded already, or its feedback is still on. Stop it first.")
        if excitation:
            excitation.require_near(state)
        elif self._passive_commands is None:
            self._passive_commands = Sensors(self, project.inputs, self._record_passive_command)
        checks = InterimChecks(project, self.storage, folder) if project.excitation.until == "certified" else None

        self.take_over(project, folder)
        self._excitation = excitation
        self._interim_checks = checks
        self._steps = 0
        if excitation:
            standstills = self.readings.standstills
            self.frozen_guard = ExperimentGuard(project, standstills, excitation.amplitude, excitation.moves)
        self.enter(NodeState.RECORDING)
        return f"Recording for {'at most ' if checks else ''}{project.excitation.duration:g} s to {folder}."

    def command(self, state: Array) -> Array | None:
        """The experiment's next command. At the end of its duration, the logger stops or holds."""
        if self._steps < experiment_steps(self.project):
            self._steps += 1
        elif self.project.excitation.keep_stabilising:
            if self.machine.state is NodeState.RECORDING:
                self._hold("The recording is over.")
        elif self.machine.state is NodeState.RECORDING:
            return None
        else:  # it has been holding only because its recording failed
            raise Fault(f"{self._recording_error} The feedback went on to the end without a recording.")
        if self._excitation is None:
            return self.project.safe_command  # passive, so this is never sent
        return self._excitation.step(state, self.past.command_in_force)

    def follow_up(self) -> None:
        """Show the progress, and with ``until: certified`` see whether the data are enough."""
        self.details["progress"] = round(self._steps / experiment_steps(self.project), 3)
        if self._interim_checks:
            self._advance_checks(self._interim_checks)

    def stop(self) -> str:
        """End the experiment. A controller that drives is left alone, and the answer says so."""
        was_active = self.machine.is_active
        message = self.stop_self()
        self.peer.update()
        if self.peer.is_driving and not was_active:
            raise InputError(
                f"No experiment is running, but {self.peer.name} is driving. Call {STOP_SERVICE} to stop it."
            )
        return message

    def recording_failed(self, error: DataError) -> None:
        """Stop an experiment without feedback, since it is of no use now. One with feedback holds the robot."""
        if not self.project.excitation.has_feedback:
            raise error
        self._recording_error = error
        self._hold(f"{error} {UNRECORDED}")

    def run_ended(self, fault: Exception | None) -> None:
        """End any interim check."""
        self._end_checks()

    def fail(self, error: Exception) -> str:
        """Stop. If the robot has ceased to respond, the experiment's data end where it did."""
        try:
            if isinstance(error, UnresponsiveFault):
                note = DATA_END | {SECONDS_AGO: error.seconds + BRAKING_SECONDS}
                self.recording.note(EVENT_TOPIC, note, self.tick_time_ns)
        finally:
            reason = super().fail(error)
        return reason

    def _stabilising_policy(self, project: Project) -> Policy | None:
        """The policy that ``excitation.policy`` names, if any."""
        source = project.excitation.policy
        if not source:
            return None
        file = Path(self.project_file).parent / Path(source).expanduser()
        policy = self.policies.newest() if source == "newest" else load_policy(file)
        require_runnable(project, policy)
        return policy

    def _advance_checks(self, checks: InterimChecks) -> None:
        """End the experiment if a check has certified the task, or begin the next. The bag notes each."""
        if checks.poll():
            self.recording.note(INTERIM_CHECK_TOPIC, {"ends": checks.ends, "accepted": True}, self.tick_time_ns)
            reason = "The task can be certified."
            if self.project.excitation.keep_stabilising:
                self._hold(reason)
            else:
                self.halt(NodeState.IDLE, reason)
        elif checks.is_due(self._steps):
            self.recording.note(INTERIM_CHECK_TOPIC, {"ends": checks.ends}, self.tick_time_ns)
            checks.begin(self.recording.copy)
        if checks.obstacle:
            self.details["not_certified"] = checks.obstacle

    def _hold(self, reason: str) -> None:
        """End the recording and the excitation, and keep the feedback on. Nothing here waits for the disk."""
        self.recording.close()
        self._end_checks()
        if self._excitation:
            self._excitation.fade_out()
        if isinstance(self.frozen_guard, ExperimentGuard):
            self.frozen_guard.expect_rest()
        self.enter(NodeState.HOLDING, reason)

    def _end_checks(self) -> None:
        checks = self._interim_checks
        self._interim_checks = None
        if checks:
            self.thread.submit(checks.close)

    def _record_passive_command(self, topic: str, message: object, time_ns: int) -> None:
        if self._excitation is None:  # a later experiment's own commands are recorded as they are sent
            self.recording.add(topic, message, time_ns)


def main() -> int:
    """Run the node, and give its exit status."""
    return run(Logger)


if __name__ == "__main__":
    sys.exit(main())
