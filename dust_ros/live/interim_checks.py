"""Ends an experiment once its task can be certified.

Checking until the answer is yes would give a misleading recording many chances. So this is a group sequential design
with a Bonferroni correction: the experiment may end only at lengths that are fixed beforehand, its bag says how many
there were, and every design from it divides the risk among them. The set of plants then holds the true one at all of
those lengths together, and so at the one that was chosen.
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
from dust_ros.live.worker import Job, Worker
from dust_ros.project import Project

FIRST_CHECK_STEPS = 60
"""The first check comes so many steps after the soft start. An earlier one would seldom repay its share of the risk."""
GROWTH = 1.4
"""Each length is this many times the last. Closer ones end the experiment sooner, but each gets less of the risk."""
COPY_SECONDS = 10.0
"""How long a check waits for its copy of the recording, which never comes if the recording has failed."""


def possible_ends(project: Project) -> list[int]:
    """List the lengths at which an experiment may end.

    Args:
        project: The period and the ``excitation`` section.

    Returns:
        Numbers of steps, in rising order. The last is the experiment's duration.
    """
    length = experiment_steps(project)
    ends = []
    end = FIRST_CHECK_STEPS + round(project.excitation.soft_start / project.period)
    while end < length:
        ends.append(end)
        end = math.ceil(end * GROWTH)
    return [*ends, length]


class InterimChecks:
    """Designs from a copy of the recording and the earlier ones, in another process, while the experiment goes on.

    Args:
        project: The task and the experiment.
        storage: Holds the earlier recordings.
        folder: The bag that is being recorded.

    Attributes:
        ends: At how many lengths the experiment may end.
        obstacle: Why the last check did not certify the task.

    Raises:
        InputError: If the project's method gives no certificate.
    """

    def __init__(self, project: Project, storage: Storage, folder: Path) -> None:
        if project.design.method != "certified":
            raise InputError("excitation.until: certified needs design.method: certified.")
        self._project = project
        self._storage = storage
        self._folder = folder
        ends = possible_ends(project)
        self._check_steps = ends[:-1]
        self.ends = len(ends)
        self.obstacle = ""
        self._worker = Worker()
        self._thread = futures.ThreadPoolExecutor(1)
        self._check: futures.Future[str] | None = None

    def is_due(self, steps: int) -> bool:
        """Whether to begin a check after so many steps. One is left out while the last is still being solved."""
        return self._check is None and steps in self._check_steps

    def begin(self, copy: "Callable[[Path], futures.Future[None]]") -> None:
        """Begin a check, without waiting for it.

        Args:
            copy: Begins to copy the recording so far to a file.
        """
        try:
            file = Path(tempfile.mkdtemp(prefix="dust-check-")) / "check.db3"
        except OSError as error:  # which must not end the experiment
            self.obstacle = f"The recording could not be copied: {error}"
            return
        self._check = self._thread.submit(self._find_obstacle, file, copy(file))

    def poll(self) -> bool:
        """Take the result of a check that has ended, if there is one, and tell whether it certified the task."""
        if self._check is None or not self._check.done():
            return False
        self.obstacle = self._check.result()
        self._check = None
        return not self.obstacle

    def close(self) -> None:
        """End the process, and with it any check that is under way."""
        self._worker.close()
        self._thread.shutdown(wait=False)

    def _find_obstacle(self, file: Path, copied: "futures.Future[None]") -> str:
        """Why the copy does not certify the task; empty if it does. This runs off the loop's thread."""
        try:
            copied.result(timeout=COPY_SECONDS)
            request = {
                "project": self._project.to_dict(),
                "data": str(self._storage.recordings),
                "replaced": {str(self._folder): str(file)},
            }
            return self._worker.ask(Job.INTERIM_CHECK, request, self._project.design.time_limit)["obstacle"]
        except (DustError, OSError, futures.TimeoutError) as error:
            return str(error) or "The recording could not be copied."
        finally:
            shutil.rmtree(file.parent, ignore_errors=True)
