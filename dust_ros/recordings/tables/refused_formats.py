"""Names the binary formats that cannot be read as tables, so that a refusal can say what to do."""

import re
from pathlib import Path
from typing import NamedTuple

from dust_ros.errors import DataError
from dust_ros.recordings.tables.loaders.libraries import is_zip, zip_members


class _Refused(NamedTuple):
    """A pattern for the first bytes of a format (its magic number), what such a file is, and the remedy."""

    magic: bytes
    kind: str
    remedy: str


_EXPORT = "Export the signals as CSV."
_UNPACK = "Unpack it first."
_NO_DATA = "Give a bag or a table."
_REFUSED = (
    _Refused(
        rb"\x80[\x02-\x05]",
        "a Python pickle, which is never opened, since that can run code",
        "Save it as .npz or CSV.",
    ),
    _Refused(rb"\x89HDF", "an HDF5 file", "Save the signals as .npz, Parquet or CSV."),
    _Refused(
        rb"\xd0\xcf\x11\xe0", "an old or encrypted Office file, such as .xls", "Save it as .xlsx, with no password."
    ),
    _Refused(rb"ARROW1|FEA1", "an Arrow or Feather file", "Save it as Parquet."),
    _Refused(rb"TDSm", "a LabVIEW TDMS file", "Save it as .lvm or CSV."),
    _Refused(rb"MDF {5}|UnFinMF", "an ASAM MDF file", _EXPORT),
    _Refused(rb"\xa3\x95", "an ArduPilot DataFlash log", _EXPORT),
    _Refused(rb"WPILOG", "a WPILib data log", _EXPORT),
    _Refused(rb"# Created by Octave|Octave-1-", "in Octave's own format", "Save it with save -v7."),
    _Refused(rb"\x89MCAP", "an MCAP bag", "End its name in .mcap."),
    _Refused(rb"#ROSBAG", "a ROS 1 bag", "End its name in .bag."),
    _Refused(rb"SQLite format 3", "an SQLite database", f"If it is a bag, end its name in .db3. Otherwise: {_EXPORT}"),
    _Refused(rb"\x1f\x8b\x08", "a gzip archive", _UNPACK),
    _Refused(rb"BZh\d1AY", "a bzip2 archive", _UNPACK),
    _Refused(rb"\xfd7zXZ", "an xz archive", _UNPACK),
    _Refused(rb"7z\xbc\xaf", "a 7-Zip archive", _UNPACK),
    _Refused(rb"Rar!\x1a", "a RAR archive", _UNPACK),
    _Refused(rb"\x28\xb5\x2f\xfd", "a Zstandard archive", _UNPACK),
    _Refused(rb"(?s).{257}ustar[\0 ]", "a tar archive", _UNPACK),
    _Refused(rb"%PDF-", "a PDF document", _NO_DATA),
    _Refused(rb"\x89PNG", "a PNG image", _NO_DATA),
    _Refused(rb"\xff\xd8\xff", "a JPEG image", _NO_DATA),
    _Refused(rb"GIF8[79]a", "a GIF image", _NO_DATA),
    _Refused(rb"RIFF|(?s:.{4})ftyp|\x1a\x45\xdf\xa3", "a sound or video file", _NO_DATA),
    _Refused(rb"\x7fELF", "a program", _NO_DATA),
)


def refuse_known_binary(path: Path, head: bytes) -> None:
    """Raise ``DataError`` if a file that no loader takes is of a known binary format. ``head`` is its first bytes."""
    if is_zip(head):
        raise DataError(_refusal_of_zip(zip_members(path)))
    for refused in _REFUSED:
        if re.match(refused.magic, head):
            raise DataError(f"It is {refused.kind}, and cannot be read as a table. {refused.remedy}")


def _refusal_of_zip(members: list[str]) -> str:
    if "content.xml" in members:
        return "It is an OpenDocument file, such as .ods, and cannot be read as a table. Save it as .xlsx or CSV."
    if "xl/workbook.bin" in members:
        return "It is a binary Excel workbook (.xlsb), and cannot be read as a table. Save it as .xlsx or CSV."
    if any(member.endswith(".pkl") for member in members):
        return "It holds a Python pickle, as PyTorch saves them, which is never opened. Save it as .npz or CSV."
    return f"It is a ZIP archive, and cannot be read as a table. {_UNPACK}"
