"""Ends an experiment once its task can be certified.

Looking until the answer is yes would give an unlucky recording many chances. So the experiment may end only at
lengths that are fixed beforehand, its bag says how many there were, and every design from it divides the risk among
them. The set of plants then holds the true one at all of those lengths together, and so at the one that was chosen.
"""

import math
import shutil
import tempfile
from collections.abc import Callable
from concurrent import futures
from pathlib import Path

from dust_ros.errors import DustError, InputError
from dust_ros.live.experiment import experiment_steps
from dust_ros.live.storage import Storage
from dust_ros.live.worker import Worker
from dust_ros.project import Project

FIRST_LOOK = 60
GROWTH = 1.4


def possible_ends(project: Project) -> list[int]:
    """The numbers of steps after which the experiment may end. The last is its duration."""
    length, ends = experiment_steps(project), [FIRST_LOOK + round(project.excitation.soft_start / project.period)]
    while ends[-1] < length:
        ends.append(math.ceil(ends[-1] * GROWTH))
    return [*ends[:-1], length]


class InterimChecks:
    """Designs from a copy of the recording and the earlier ones, in another process, while the experiment goes on."""

    def __init__(self, project: Project, storage: Storage, folder: Path) -> None:
        if project.design.method != "certified":
            raise InputError("excitation.until: certified needs design.method: certified.")
        self._project, self._storage, self._folder = project, storage, folder
        self._steps = possible_ends(project)
        self.ends = len(self._steps)
        self.obstacle = ""
        """Why the last look did not certify."""
        self._worker, self._thread = Worker(), futures.ThreadPoolExecutor(1)
        self._look: futures.Future[str] | None = None

    def due(self, steps: int) -> bool:
        """A look is left out while the one before is still being solved."""
        return self._look is None and steps in self._steps[:-1]

    def begin(self, copy: "Callable[[Path], futures.Future[None]]") -> None:
        try:
            scratch = Path(tempfile.mkdtemp(prefix="dust-look-"))
        except OSError as error:  # which must not end the experiment
            self.obstacle = f"The recording could not be copied: {error}"
            return
        self._look = self._thread.submit(self._judge, scratch / "look.db3", copy(scratch / "look.db3"))

    def passed(self) -> bool:
        if self._look is None or not self._look.done():
            return False
        self.obstacle, self._look = self._look.result(), None
        return not self.obstacle

    def close(self) -> None:
        self._worker.close()
        self._thread.shutdown(wait=False)

    def _judge(self, file: Path, copied: "futures.Future[None]") -> str:
        try:
            copied.result(timeout=10)
            request = {"project": self._project.to_dict(), "data": str(self._storage.recordings)}
            request |= {"replaced": {str(self._folder): str(file)}}
            return self._worker.ask("look", request, self._project.design.time_limit)["obstacle"]
        except (DustError, OSError, futures.TimeoutError) as error:
            return str(error) or "The recording could not be copied."
        finally:
            shutil.rmtree(file.parent, ignore_errors=True)
