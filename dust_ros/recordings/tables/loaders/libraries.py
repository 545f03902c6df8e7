"""Uses the libraries that read binary formats, which are imported only when a file needs them."""

import importlib
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

from dust_ros.errors import DataError

_QUOTED_LENGTH = 200
"""A message quotes at most so many characters of a library's own."""


def optional_library(module: str, kind: str) -> ModuleType:
    """Import a library of the extra ``tables``.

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
    except Exception as error:  # none of the libraries has a base class for such errors
        cause = " ".join(str(error).split())[:_QUOTED_LENGTH].rstrip(".") or type(error).__name__
        raise DataError(f"It is {kind}, but is cut short or damaged: {cause}. Save it again.") from None


def is_zip(head: bytes) -> bool:
    """Whether a file's first bytes are those of a ZIP archive, as .xlsx and .npz files are."""
    return head.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def zip_members(path: Path) -> list[str]:
    """The names of the files in a ZIP archive. Raises :class:`DataError` if it is damaged."""
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.namelist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        raise DataError(
            "It is a ZIP file, such as .xlsx or .npz, but is cut short or damaged. Save it again."
        ) from None
