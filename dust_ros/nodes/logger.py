"""``dust_logger``: drives an experiment and records it."""

import sys
from pathlib import Path

import numpy as np

from dust_ros.arrays import Array
from dust_ros.errors import DataError, InputError
from dust_ros.live.experiment import Excitation, experiment_steps
from dust_ros.live.frozen.by_experiment import ExperimentGuard
from dust_ros.live.guards import Fault, require_runnable
from dust_ros.live.interim_checks import InterimChecks
from dust_ros.nodes.base import run
from dust_ros.nodes.control_loop import ControlLoop
from dust_ros.nodes.sensors import Sensors
from dust_ros.nodes.stopping import STOP_SERVICE
from dust_ros.policy import load_policy
from dust_ros.project import Project
from dust_ros.recordings.notes import INTERIM_CHECK_TOPIC


class Logger(ControlLoop):
    def __init__(self) -> None:
        super().__init__("dust_logger", peer="dust_controller", kind="experiment")
        self._excitation: Excitation | None = None
        self._overheard: Sensors | None = None
        self._looks: InterimChecks | None = None
        self._steps = 0

    def drives(self, project: Project) -> bool:
        return project.excitation.kind != "passive"

    def may_relieve(self, project: Project) -> bool:
        return project.excitation.keep_stabilising

    def stop(self) -> str:
        """End the experiment. A controller that drives is left alone, and the answer says so."""
        was_active = self.active
        message = self.stop_self()
        self.peer.update()
        if self.peer.drives and not was_active:
            raise InputError(
                f"No experiment is running, but {self.peer.name} is driving. Call {STOP_SERVICE} to stop it."
            )
        return message

    def recording_failed(self, error: DataError) -> None:
        if not self.project.excitation.has_feedback:
            raise error
        self._stabilise(f"{error} The feedback goes on without a recording.")

    def prepare(self, project: Project) -> Excitation | None:
        if not self.drives(project):
            return None
        policy = None
        if source := project.excitation.policy:
            file = Path(self.project_file).parent / Path(source).expanduser()
            policy = self.policies.newest() if source == "newest" else load_policy(file)
            require_runnable(project, policy)
        return Excitation(project, self.storage.experiments(), policy)

    def begin(self, project: Project, excitation: Excitation | None, state: Array, folder: Path) -> str:
        if self.state == "recording" or (self.active and not project.excitation.has_feedback):
            raise InputError("An experiment is being recorded already, or its feedback is still on. Stop it first.")
        if excitation:
            excitation.require_near(state)
        elif self._overheard is None:
            self._overheard = Sensors(self, project.inputs, self._overhear)
        looks = InterimChecks(project, self.storage, folder) if project.excitation.until == "certified" else None
        self.take_over(project, folder)
        self._excitation, self._looks, self._steps = excitation, looks, 0
        if excitation:
            self.frozen_guard = ExperimentGuard(project, self.standstills, excitation.amplitude, excitation.moves)
        self.enter("recording")
        return f"Recording for {'at most ' if looks else ''}{project.excitation.duration:g} s to {folder}."

    def command(self, state: Array) -> Array | None:
        if self._steps >= experiment_steps(self.project):
            if self.project.excitation.keep_stabilising and self.state == "recording":
                self._stabilise("The recording is over.")
            elif self.state == "holding" and not self.project.excitation.keep_stabilising:
                raise Fault(self.reason.replace("goes on", "went on to the end"))
            elif self.state == "recording":
                return None
        else:
            self._steps += 1
        if self._excitation is None:
            return self.project.safe_command  # passive: never sent
        in_force = self.past[-1][1] if self.past and np.isfinite(self.past[-1][1]).all() else None
        return self._excitation.step(state, in_force)

    def follow_up(self) -> None:
        self.details["progress"] = round(self._steps / experiment_steps(self.project), 3)
        if (looks := self._looks) is None:
            return
        if looks.passed():
            self.tape.note(INTERIM_CHECK_TOPIC, {"ends": looks.ends, "accepted": True}, self.tick_time)
            if self.project.excitation.keep_stabilising:
                self._stabilise("The task can be certified.")
            else:
                self.halt("idle", "The task can be certified.")
        elif looks.due(self._steps):
            self.tape.note(INTERIM_CHECK_TOPIC, {"ends": looks.ends}, self.tick_time)
            looks.begin(self.tape.copy)
        if looks.obstacle:
            self.details["not_certified"] = looks.obstacle

    def before_going_quiet(self, fault: Exception | None) -> None:
        self._end_looks()

    def _stabilise(self, reason: str) -> None:
        """End the recording and the excitation, and keep the feedback on. Nothing here waits for the disk."""
        self.tape.close()
        self._end_looks()
        if self._excitation:
            self._excitation.calm()
        if isinstance(self.frozen_guard, ExperimentGuard):
            self.frozen_guard.expect_rest()
        self.enter("holding", reason)

    def _end_looks(self) -> None:
        looks, self._looks = self._looks, None
        if looks:
            self.thread.submit(looks.close)

    def _overhear(self, topic: str, message: object, time_ns: int) -> None:
        if self._excitation is None:
            self.tape.add(topic, message, time_ns)


def main() -> int:
    return run(Logger)


if __name__ == "__main__":
    sys.exit(main())
