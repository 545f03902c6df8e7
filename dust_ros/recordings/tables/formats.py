'''Recognises a file's format by its content, and loads the file as tables.

To add a format:

1. Write a module in ``loaders/`` with two functions. The first recognises the format by ``head``, the file's first
   bytes. The second gives a ``Table`` for each set of columns that share their rows::

       def is_wav(path: Path, head: bytes) -> bool:
           """Whether a file is a WAV sound."""
           return head.startswith(b"RIFF") and head[8:12] == b"WAVE"

       def load_wav(path: Path, options: LoadOptions) -> list[Table]:
           """One table, with the times and a column for each channel."""
           wavfile = optional_library("scipy.io.wavfile", "a WAV file")
           with reading("a WAV file"):
               rate, samples = wavfile.read(path)
           channels = samples.reshape(len(samples), -1).T
           columns = [Column(f"channel[{index}]", values) for index, values in enumerate(channels)]
           time = Column("time", np.arange(len(samples)) / rate, unit="s")
           return [Table(path, [time, *columns], clock="time")]

   ``optional_library`` and ``reading``, of ``loaders/libraries.py``, turn a missing library and a damaged file into a
   ``DataError``. For a file of named arrays, ``tables_of_arrays`` of ``loaders/named_arrays.py`` makes the tables.
2. Add ``Format((".wav",), is_wav, load_wav)`` to ``FORMATS`` below. If ``refused_formats.py`` lists the format, take
   it out there.
3. Add a new library to the extra ``tables`` in ``setup.py``.
4. Add a writer to ``FORMATS`` in ``test/recordings/test_table_formats.py``, and a row to ``docs/tables.md``.

Nothing else needs to change: the search of folders, the matching of names, joins and ``init`` all work on ``Table``.
'''

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from dust_ros.errors import DataError
from dust_ros.recordings.tables.loaders.matlab import is_matlab, load_matlab
from dust_ros.recordings.tables.loaders.numpy_files import is_numpy, load_numpy
from dust_ros.recordings.tables.loaders.parquet import is_parquet, load_parquet
from dust_ros.recordings.tables.loaders.rows import NoRowsError
from dust_ros.recordings.tables.loaders.spreadsheet import is_workbook, load_workbook
from dust_ros.recordings.tables.loaders.text import load_text
from dust_ros.recordings.tables.loaders.text_encoding import decode_text
from dust_ros.recordings.tables.loaders.ulog import is_ulog, load_ulog
from dust_ros.recordings.tables.long_format import split_series
from dust_ros.recordings.tables.named_entries import with_named_entries
from dust_ros.recordings.tables.refused_formats import refuse_known_binary
from dust_ros.recordings.tables.table import LoadOptions, Table


class Format(NamedTuple):
    """A file format other than delimited text, which is what any other file is taken for.

    Attributes:
        suffixes: The endings for which a folder is searched, in lower case. They do not decide a file's format.
        matches: Whether a file is of this format, given its path and its first ``HEAD_BYTES`` bytes.
        load: Gives the tables in a file, or raises ``DataError``.
    """

    suffixes: tuple[str, ...]
    matches: Callable[[Path, bytes], bool]
    load: Callable[[Path, LoadOptions], list[Table]]


FORMATS = (
    Format((".xlsx", ".xlsm"), is_workbook, load_workbook),
    Format((".mat",), is_matlab, load_matlab),
    Format((".npz", ".npy"), is_numpy, load_numpy),
    Format((".parquet",), is_parquet, load_parquet),
    Format((".ulg",), is_ulog, load_ulog),
)
"""The first that matches a file loads it."""
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".lvm")
SUFFIXES = _TEXT_SUFFIXES + tuple(suffix for known in FORMATS for suffix in known.suffixes)
"""The endings for which a folder is searched."""
HEAD_BYTES = 4096
"""So many bytes at the start of a file are read to recognise it."""
_TAIL_BYTES = 4096
"""So many bytes at the end of a ``.log`` file show whether it holds data. Its start may be a board's greeting."""
_LABEL = re.compile(rb"[A-Za-z]\w* ?[:=]")
_LINE_OF_NUMBERS = re.compile(rb"[-+\d\s.,;:|>\[\]eE]+")


def load_tables(path: Path, wanted: Sequence[str] = (), decimal: str = "auto", progress: bool = False) -> list[Table]:
    """Load a file of any known format.

    Args:
        path: The file.
        wanted: The names that a project gives its columns. They help to find the header of a text or a sheet.
        decimal: ``recording.decimal``.
        progress: Whether to show a bar for a long text.

    Returns:
        The file's table, or one for each of its topics, series or sheets. There is at least one, and none is empty.

    Raises:
        DataError: The file cannot be read, is of no known format, or needs a library that is not installed.
    """
    loaded = _load(path, LoadOptions(wanted, decimal, progress))
    tables = [table for table in loaded if table.columns and len(table)]
    if not tables:
        raise NoRowsError
    if len(tables) > 1 and not tables[0].independent:  # the format has separated its topics already
        return tables

    separated = []
    for table in tables:
        series = split_series(with_named_entries(table), wanted)
        if len(series) > 1:  # the series of one sheet are not recordings by themselves
            series = [replace(part, independent=False) for part in series]
        separated += series
    return separated


def is_table(path: Path) -> bool:
    """Tell whether a file that was found in a folder is meant as a table.

    Args:
        path: The file.

    Returns:
        Whether it has one of the ``SUFFIXES``, or is a ``.log`` that ends in lines of numbers.
    """
    if path.name.startswith("~$"):  # Excel's lock on an open workbook
        return False
    suffix = path.suffix.lower()
    return _ends_in_numbers(path) if suffix == ".log" else suffix in SUFFIXES


def _load(path: Path, options: LoadOptions) -> list[Table]:
    """The tables that the loader of a file's format gives."""
    try:
        with path.open("rb") as file:
            head = file.read(HEAD_BYTES)
            matching = next((known for known in FORMATS if known.matches(path, head)), None)
            if matching is None:
                refuse_known_binary(path, head)
                content = head + file.read()
    except OSError as error:
        raise DataError(f"Cannot read the table {path}: {error.strerror or error}.") from None
    if matching is None:
        return load_text(path, decode_text(content), options)
    return matching.load(path, options)


def _ends_in_numbers(path: Path) -> bool:
    """Whether most of a file's last lines hold only numbers, with or without labels."""
    try:
        with path.open("rb") as file:
            file.seek(max(path.stat().st_size - _TAIL_BYTES, 0))
            lines = file.read().splitlines()
    except OSError:
        return False
    numeric = [line for line in lines if _LINE_OF_NUMBERS.fullmatch(_LABEL.sub(b"", line))]
    return len(numeric) > len(lines) / 2
