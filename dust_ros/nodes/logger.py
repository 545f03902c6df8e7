"""``dust_logger``: drives an experiment and records it."""

import sys

from dust_ros.arrays import Array
from dust_ros.errors import InputError
from dust_ros.live.excitation import Excitation
from dust_ros.nodes.base import run
from dust_ros.nodes.driver import Driver
from dust_ros.nodes.signals import Sensors
from dust_ros.project import Project


class Logger(Driver):
    def __init__(self) -> None:
        super().__init__("dust_logger", peer="dust_controller")
        self._excitation: Excitation | None = None
        self._overheard: Sensors | None = None
        self._steps = 0
        self.offer_services()

    def begin(self, project: Project) -> str:
        if self.active:
            raise InputError("An experiment is being recorded already.")
        passive = project.excitation.kind == "passive"
        self._excitation = None if passive else Excitation(project, self.storage.experiments())
        if passive and self._overheard is None:
            self._overheard = Sensors(self, project.inputs, self._record_if_passive)
        self.ready_state(project)
        self.open_bag("experiment", drives=not passive)
        self._steps = 0
        self.enter("recording")
        return f"Recording for {project.excitation.duration:g} s to {self.details['recording']}."

    def command(self, state: Array) -> Array | None:
        self._steps += 1
        progress = self._steps * self.project.period / self.project.excitation.duration
        self.details["progress"] = round(min(progress, 1.0), 3)
        if self._excitation:
            return self._excitation.step(state)
        return None if progress > 1 else self.project.safe_command  # passive: never published

    def _record_if_passive(self, topic: str, message: object, time_ns: int) -> None:
        if self._excitation is None:
            self.record(topic, message, time_ns)


def main() -> int:
    return run(Logger)


if __name__ == "__main__":
    sys.exit(main())
