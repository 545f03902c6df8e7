"""Real nodes on loopback, in a folder of their own."""

import contextlib
import json
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

from dust_ros import Project
from dust_ros.live.processes import isolate, node_process
from dust_ros.nodes.client import connect


class Rig:
    """A client, a project file and a storage folder. The nodes that it launches end with its stack."""

    def __init__(self, stack: contextlib.ExitStack, project: Project) -> None:
        self._stack = stack
        self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        self.file = self.folder / "project.yaml"
        self.configure(project)
        self.client = stack.enter_context(connect("/benchmark"))

    def configure(self, project: Project) -> None:
        self.file.write_text(json.dumps(project.to_dict()))

    def launch(self, module: str, **parameters: object) -> "subprocess.Popen[bytes]":
        parameters |= {"project": self.file, "storage": self.folder}
        return self._stack.enter_context(node_process(module, "/benchmark", self.folder / "log", **parameters))

    def idle(self, seconds: float) -> None:
        self.client.idle(seconds)


@contextlib.contextmanager
def open_rig(project: Project) -> Iterator[Rig]:
    isolate()
    with contextlib.ExitStack() as stack:
        yield Rig(stack, project)
