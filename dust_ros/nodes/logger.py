"""``dust_logger``: drives an experiment and records it."""

import sys
from pathlib import Path

from dust_ros.arrays import Array
from dust_ros.errors import InputError
from dust_ros.live.excitation import Excitation, experiment_steps
from dust_ros.live.guards import require_runnable
from dust_ros.live.looks import Looks
from dust_ros.nodes.base import run
from dust_ros.nodes.driver import Driver
from dust_ros.nodes.signals import Sensors
from dust_ros.policy import load_policy
from dust_ros.project import Project
from dust_ros.recordings.notes import LOOK_TOPIC


class Logger(Driver):
    def __init__(self) -> None:
        super().__init__("dust_logger", peer="dust_controller", kind="experiment")
        self._excitation: Excitation | None = None
        self._overheard: Sensors | None = None
        self._looks: Looks | None = None
        self._steps = 0

    def drives(self, project: Project) -> bool:
        return project.excitation.kind != "passive"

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
        if self.active:
            raise InputError("An experiment is being recorded already.")
        if excitation:
            excitation.require_near(state)
        elif self._overheard is None:
            self._overheard = Sensors(self, project.inputs, self._overhear)
        looks = Looks(project, self.storage, folder) if project.excitation.until == "certified" else None
        self.take_over(project, folder)
        self._excitation, self._looks, self._steps = excitation, looks, 0
        self.enter("recording")
        return f"Recording for {'at most ' if looks else ''}{project.excitation.duration:g} s to {folder}."

    def command(self, state: Array) -> Array | None:
        if self._steps >= experiment_steps(self.project):
            return None
        self._steps += 1
        return self._excitation.step(state) if self._excitation else self.project.safe_command  # passive: never sent

    def follow_up(self) -> None:
        self.details["progress"] = round(self._steps / experiment_steps(self.project), 3)
        if (looks := self._looks) is None:
            return
        if looks.passed():
            self.tape.note(LOOK_TOPIC, {"ends": looks.ends, "accepted": True}, self.tick_time)
            self.halt("idle", "The task can be certified.")
        elif looks.due(self._steps):
            self.tape.note(LOOK_TOPIC, {"ends": looks.ends}, self.tick_time)
            looks.begin(self.tape.copy)
        if looks.obstacle:
            self.details["not_certified"] = looks.obstacle

    def halt(self, state: str, reason: str = "") -> None:
        looks, self._looks = self._looks, None
        try:
            super().halt(state, reason)
        finally:
            if looks:
                looks.close()

    def _overhear(self, topic: str, message: object, time_ns: int) -> None:
        if self._excitation is None:
            self.tape.add(topic, message, time_ns)


def main() -> int:
    return run(Logger)


if __name__ == "__main__":
    sys.exit(main())
