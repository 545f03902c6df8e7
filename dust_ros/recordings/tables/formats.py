"""Tells a file's format by its content, and loads it as tables."""

import codecs
import re
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from dust_ros.errors import DataError
from dust_ros.files import detect_encoding
from dust_ros.recordings.tables.loaders.matlab import load_matlab
from dust_ros.recordings.tables.loaders.named_arrays import load_numpy
from dust_ros.recordings.tables.loaders.parquet import load_parquet
from dust_ros.recordings.tables.loaders.rows import NoRowsError
from dust_ros.recordings.tables.loaders.spreadsheet import load_workbook
from dust_ros.recordings.tables.loaders.text import load_text
from dust_ros.recordings.tables.loaders.ulog import load_ulog
from dust_ros.recordings.tables.long_format import split_series
from dust_ros.recordings.tables.named_entries import with_named_entries
from dust_ros.recordings.tables.table import Table

SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".lvm", ".xlsx", ".xlsm", ".mat", ".npz", ".npy", ".parquet", ".ulg")
"""The files that a folder is searched for."""
_EXPORT = "Export the signals as CSV."
_UNPACK = "Unpack it first."
_NO_DATA = "Give a bag or a table."
_REFUSED = (
    (rb"\x80[\x02-\x05]", "a Python pickle, which is never opened, since that can run code", "Save it as .npz or CSV."),
    (rb"\x89HDF", "an HDF5 file", "Save the signals as .npz, Parquet or CSV."),
    (rb"\xd0\xcf\x11\xe0", "an old or encrypted Office file, such as .xls", "Save it as .xlsx, with no password."),
    (rb"ARROW1|FEA1", "an Arrow or Feather file", "Save it as Parquet."),
    (rb"TDSm", "a LabVIEW TDMS file", "Save it as .lvm or CSV."),
    (rb"MDF {5}|UnFinMF", "an ASAM MDF file", _EXPORT),
    (rb"\xa3\x95", "an ArduPilot DataFlash log", _EXPORT),
    (rb"WPILOG", "a WPILib data log", _EXPORT),
    (rb"# Created by Octave|Octave-1-", "in Octave's own format", "Save it with save -v7."),
    (rb"\x89MCAP", "an MCAP bag", "End its name in .mcap."),
    (rb"#ROSBAG", "a ROS 1 bag", "End its name in .bag."),
    (rb"SQLite format 3", "an SQLite database", f"If it is a bag, end its name in .db3. Otherwise: {_EXPORT}"),
    (rb"\x1f\x8b\x08", "a gzip archive", _UNPACK),
    (rb"BZh\d1AY", "a bzip2 archive", _UNPACK),
    (rb"\xfd7zXZ", "an xz archive", _UNPACK),
    (rb"7z\xbc\xaf", "a 7-Zip archive", _UNPACK),
    (rb"Rar!\x1a", "a RAR archive", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "a Zstandard archive", _UNPACK),
    (rb"(?s).{257}ustar[\0 ]", "a tar archive", _UNPACK),
    (rb"%PDF-", "a PDF document", _NO_DATA),
    (rb"\x89PNG", "a PNG image", _NO_DATA),
    (rb"\xff\xd8\xff", "a JPEG image", _NO_DATA),
    (rb"GIF8[79]a", "a GIF image", _NO_DATA),
    (rb"RIFF|(?s:.{4})ftyp|\x1a\x45\xdf\xa3", "a sound or video file", _NO_DATA),
    (rb"\x7fELF", "a program", _NO_DATA),
)
"""How each kind of file starts, what it is, and what to do."""
_CONTROL_CHARACTERS = re.compile(r"[\x01-\x08\x0e-\x1a\x1c-\x1f]")
_MOST_CONTROL = 0.02
"""Random bytes are about a tenth control characters. A serial log has a few, where the board booted."""
_SNIFFED = 4096
"""How many bytes or characters show what a file is."""


def load_tables(path: Path, wanted: Sequence[str] = (), decimal: str = "auto", progress: bool = False) -> list[Table]:
    """The tables in a file.

    Args:
        path: The file.
        wanted: The names that a project gives its columns. They help to find the header of a text or a sheet.
        decimal: ``recording.decimal``.
        progress: Whether to show a bar for a long text.

    Raises:
        DataError: The file cannot be read, is of no known format, or needs a library that is not installed.
    """
    try:
        with path.open("rb") as file:
            head = file.read(_SNIFFED)
            load = _binary_loader(path, head, wanted, decimal)
            data = b"" if load else head + file.read()
    except OSError as error:
        raise DataError(f"Cannot read the table {path}: {error.strerror or error}.") from None
    tables = load(path) if load else load_text(path, _decoded(data), wanted, decimal, progress)
    tables = [table for table in tables if table.columns and len(table)]
    if not tables:
        raise NoRowsError
    if len(tables) > 1 and not tables[0].independent:
        return tables
    # The series of one sheet are no recordings by themselves.
    split = [split_series(with_named_entries(table), wanted) for table in tables]
    return [replace(table, independent=False) if len(own) > 1 else table for own in split for table in own]


def is_table(path: Path) -> bool:
    """Whether a file that was found in a folder is meant as a table. A ``.log`` is, if it ends in lines of numbers."""
    if path.name.startswith("~$"):  # Excel's lock on an open workbook
        return False
    if path.suffix.lower() != ".log":
        return path.suffix.lower() in SUFFIXES
    try:
        with path.open("rb") as file:
            file.seek(max(path.stat().st_size - _SNIFFED, 0))
            lines = file.read().splitlines()
    except OSError:
        return False
    unlabelled = (re.sub(rb"[A-Za-z]\w* ?[:=]", b"", line) for line in lines)
    return 2 * sum(bool(re.fullmatch(rb"[-+\d\s.,;:|>\[\]eE]+", line)) for line in unlabelled) > len(lines)


def _binary_loader(
    path: Path, head: bytes, wanted: Sequence[str], decimal: str
) -> Callable[[Path], list[Table]] | None:
    """The function that loads a binary format; None for text."""
    if head.startswith(b"PAR1"):
        return load_parquet
    if head.startswith(b"ULog\x01"):
        return load_ulog
    if head.startswith(b"\x93NUMPY"):
        return load_numpy
    # Version 4 of MATLAB's format has no mark, but starts with a small whole number.
    if re.match(rb"MATLAB \d\.\d MAT-file", head) or (path.suffix.lower() == ".mat" and b"\0\0" in head[:4]):
        return load_matlab
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        members = _members(path)
        if "xl/workbook.xml" in members:
            return lambda path: load_workbook(path, wanted, decimal)
        if members and all(member.endswith(".npy") for member in members):
            return load_numpy
        raise DataError(_refusal_of_zip(members))
    for start, kind, remedy in _REFUSED:
        if re.match(start, head):
            raise DataError(f"It is {kind}, and cannot be read as a table. {remedy}")
    return None


def _members(path: Path) -> list[str]:
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.namelist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        raise DataError(
            "It is a ZIP file, such as .xlsx or .npz, but is cut short or damaged. Save it again."
        ) from None


def _refusal_of_zip(members: list[str]) -> str:
    if "content.xml" in members:
        return "It is an OpenDocument file, such as .ods, and cannot be read as a table. Save it as .xlsx or CSV."
    if "xl/workbook.bin" in members:
        return "It is a binary Excel workbook (.xlsb), and cannot be read as a table. Save it as .xlsx or CSV."
    if any(member.endswith(".pkl") for member in members):
        return "It holds a Python pickle, as PyTorch saves them, which is never opened. Save it as .npz or CSV."
    return f"It is a ZIP archive, and cannot be read as a table. {_UNPACK}"


def _decoded(data: bytes) -> str:
    """The text of a file. Bytes that are no characters, as a board sends at boot, spoil only their own line."""
    encoding = detect_encoding(data)
    marked = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE))
    if encoding.startswith("utf-16") and not marked and b"\0" not in data[len(data) // 2 :].rstrip(b"\0"):
        encoding = "cp1252"  # the zeros at its start are noise
    text = data.decode(encoding, errors="replace").lstrip("\ufeff")
    middle = text[len(text) // 2 :][:_SNIFFED]
    has_lines = len(text) < _SNIFFED or "\n" in text or "\r" in text
    # Arrays of small whole numbers have the zero bytes of UTF-16, but not its digits.
    wide = encoding.startswith("utf-16") and not marked and 2 * len(middle.encode("ascii", "ignore")) < len(middle)
    if len(_CONTROL_CHARACTERS.findall(middle)) > max(_MOST_CONTROL * len(middle), 3) or wide or not has_lines:
        raise DataError(f"It is binary data of no known format, and cannot be read as a table. {_EXPORT}")
    return text
