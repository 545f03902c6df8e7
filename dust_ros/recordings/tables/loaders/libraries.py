"""Uses the libraries that read binary formats, which are imported only when a file needs them."""

import importlib
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

from dust_ros.errors import DataError


def optional_library(module: str, kind: str) -> ModuleType:
    """A library of the extra ``tables``.

    Args:
        module: Its name for ``import``. Its package for pip is the first part of that.
        kind: The format that needs it, as in "a Parquet file".

    Raises:
        DataError: It is not installed.
    """
    package = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise DataError(
            f"It is {kind}, and reading that needs {package} ({error}). Run: pip install {package}. "
            'For every format, run in the checkout of dust_ros: pip install ".[tables]"'
        ) from None


@contextmanager
def reading(kind: str) -> Iterator[None]:
    """Turn whatever a library raises for a damaged file into a :class:`DataError`, and keep its warnings quiet."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except DataError:
        raise
    except Exception as error:  # none of the libraries has a root of its own for such errors
        cause = " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
        raise DataError(f"It is {kind}, but is cut short or damaged: {cause}. Save it again.") from None
