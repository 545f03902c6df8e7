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
        samples: If given, how many steps to record in all.
    """

    text: str
    changes: dict[str, Any] = field(default_factory=dict)
    samples: int | None = None

    def __str__(self) -> str:
        return self.text


class DustError(Exception):
    """Root of the package's errors. The message is written for the user."""

    exit_status = 2


class InputError(DustError, ValueError):
    """A file, setting or argument is wrong."""


class DataError(InputError):
    """A recording cannot be read, or cannot support a model."""


class InfeasibleError(DustError, RuntimeError):
    """The task cannot be met. The message gives the cause, and then lists the remedies.

    Attributes:
        cause: Why, without the remedies.
        remedies: Changes, any one of which is enough.
    """

    exit_status = 3

    def __init__(self, cause: str = "", remedies: Sequence[Remedy] = ()) -> None:
        advice = ["Any one of these would fix it:", *(f"  - {remedy}" for remedy in remedies)] if remedies else []
        super().__init__("\n".join([cause, *advice]))
        self.cause = cause
        self.remedies = tuple(remedies)


class SolverError(DustError, RuntimeError):
    """A solver gave neither a solution that passes the re-check nor proof that none exists."""

    exit_status = 3
