"""Reading text however it was saved, and writing files so that a failure loses nothing."""

import codecs
import os
import secrets
from pathlib import Path

from dust_ros.errors import InputError

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
SAMPLED_BYTES = 2000
"""So many bytes at the start of a file are enough to tell UTF-16 by its zero bytes."""
UTF16_ZERO_SHARE = 0.25
"""In UTF-16, every other byte of Latin text is zero, and other text files have none. This lies midway."""


def detect_encoding(data: bytes) -> str:
    """Tell how a text is encoded.

    Args:
        data: The text's bytes, from its start.

    Returns:
        The name of a codec: that of the byte-order mark, else UTF-16 if the zero bytes say so, else UTF-8 if the
        bytes are valid in it, else Windows-1252.
    """
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:SAMPLED_BYTES]
    even_zeros = head[0::2].count(0)
    odd_zeros = head[1::2].count(0)
    if max(even_zeros, odd_zeros) > UTF16_ZERO_SHARE * len(head):
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def read_text(path: Path, kind: str, max_bytes: int | None = None, encoding: str | None = None) -> str:
    """Read a text file.

    Args:
        path: The file.
        kind: What messages call it, such as "project file".
        max_bytes: The largest size that is accepted, if there is a limit.
        encoding: The name of its codec. By default, that is detected.

    Returns:
        The text, without a byte-order mark.

    Raises:
        InputError: If the file cannot be read, is too large, or is not text.
    """
    try:
        with path.open("rb") as file:
            data = file.read() if max_bytes is None else file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"Cannot read the {kind} {path}: {error.strerror or error}.") from None
    if max_bytes is not None and len(data) > max_bytes:
        raise InputError(f"The {kind} {path} is larger than the limit of {max_bytes // 2**20} MiB.")
    encoding = encoding or detect_encoding(data)
    try:
        return data.decode(encoding).lstrip("\ufeff")
    except UnicodeError:
        raise InputError(f"The {kind} {path} is not {encoding} text. Save it as UTF-8.") from None


def write_atomically(path: str | Path, content: str | bytes) -> None:
    """Write a file in one step, so that it has either its old content or all of the new, even after a failure.

    Args:
        path: The file. Missing folders are made, and a symbolic link is followed.
        content: Bytes, or text to write as UTF-8.

    Raises:
        InputError: If the file cannot be written.
    """
    target = Path(path).resolve()
    data = content.encode("utf-8", "replace") if isinstance(content, str) else content
    try:
        if target.exists() and not target.is_file():  # a device or a pipe must not be replaced
            target.write_bytes(data)
        else:
            _replace_file(target, data)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from None


def _replace_file(target: Path, data: bytes) -> None:
    """Write a temporary file beside the target, wait until it is on the disk, and rename it."""
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = target.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        with temporary.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)
