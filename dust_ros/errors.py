"""The exceptions that the package raises on purpose."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Remedy:
    """A change that is enough by itself to get a task certified.

    Attributes:
        text: The change in words.
        changes: The settings to change, for :meth:`dust_ros.Project.updated`.
        samples: If the remedy is more data, how many steps to record in all.
    """

    text: str
    changes: dict[str, Any] = field(default_factory=dict)
    samples: int | None = None

    def __str__(self) -> str:
        return self.text


class DustError(Exception):
    """The root of the package's errors. Its message is written for the user.

    Attributes:
        exit_status: The status with which ``dust-ros`` exits on this error.
    """

    exit_status = 2


class InputError(DustError, ValueError):
    """A file, setting or argument is wrong."""


class DataError(InputError):
    """A recording cannot be read, or cannot support a model."""


class InfeasibleError(DustError, RuntimeError):
    """The task cannot be met. The message gives the cause, and then lists the remedies.

    Attributes:
        cause: Why the task cannot be met, without the remedies.
        remedies: Changes, any one of which is enough. There may be none.
    """

    exit_status = 3

    def __init__(self, cause: str = "", remedies: Sequence[Remedy] = ()) -> None:
        lines = [cause]
        if remedies:
            lines.append("Any one of these would fix it:")
            lines += [f"  - {remedy}" for remedy in remedies]
        super().__init__("\n".join(lines))
        self.cause = cause
        self.remedies = tuple(remedies)


class SolverError(DustError, RuntimeError):
    """A solver gave neither a solution that passes the re-check nor proof that none exists."""

    exit_status = 3
