"""The exceptions that the package raises on purpose."""


class DustError(Exception):
    """Root of the package's errors. The message is written for the user."""

    exit_status = 2


class InputError(DustError, ValueError):
    """A file, setting or argument is wrong."""


class DataError(InputError):
    """A recording cannot be read, or cannot support a model."""


class InfeasibleError(DustError, RuntimeError):
    """The task cannot be met."""

    exit_status = 3


class SolverError(DustError, RuntimeError):
    """A solver gave neither a solution that passes the re-check nor proof that none exists."""

    exit_status = 3
