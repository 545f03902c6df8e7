"""The rate limit and the saturation that every law's commands get. The export's C does the same."""

import numpy as np

from dust_ros.arrays import Array
from dust_ros.project import Project


class Limiter:
    """Clips commands to a project's rates, and then to its limits. So where the two conflict, the limits win.

    Args:
        project: Gives the inputs' ``max_rate`` and ``limits``. Without one, no command is changed.
    """

    def __init__(self, project: Project | None) -> None:
        limits = project.input_limits if project else np.array([[-np.inf], [np.inf]])
        self._lower, self._upper = limits
        self._max_step: Array | None = None
        if project and np.isfinite(project.input_steps).any():
            self._max_step = project.input_steps

    def clip(self, wanted: Array, previous: Array) -> Array:
        """Give the command that may be sent.

        Args:
            wanted: The command that a law asks for, ``(..., m)``. Leading axes are batches.
            previous: The command that was sent one period before.

        Returns:
            The clipped command, as a new array.
        """
        if self._max_step is not None:
            wanted = clipped(wanted, previous - self._max_step, previous + self._max_step)
        return clipped(wanted, self._lower, self._upper)


def clipped(values: Array, low: Array, high: Array) -> Array:
    """The same as :func:`numpy.clip`, without its overhead, which counts on the small arrays of a control step."""
    return np.minimum(np.maximum(values, low), high)
