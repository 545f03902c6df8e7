"""The clipping that every law's commands get."""

import numpy as np

from dust_ros.arrays import Array
from dust_ros.project import Project


class Limiter:
    """Clips commands to a project's rates, and then to its limits. Without a project it changes nothing."""

    def __init__(self, project: Project | None) -> None:
        self._limits = project.input_limits if project else np.array([[-np.inf], [np.inf]])
        self._most_step = project.input_steps if project and np.isfinite(project.input_steps).any() else None

    def clip(self, wanted: Array, previous: Array) -> Array:
        """The command to send for a wanted one, after ``previous`` was sent. Leading axes are batches."""
        if self._most_step is not None:
            wanted = np.minimum(np.maximum(wanted, previous - self._most_step), previous + self._most_step)
        return np.minimum(np.maximum(wanted, self._limits[0]), self._limits[1])
