"""Decodes a file as text, and refuses binary data that only happen to decode."""

import codecs
import re

from dust_ros.errors import DataError
from dust_ros.files import detect_encoding

_CONTROL_CHARACTERS = re.compile(r"[\x01-\x08\x0e-\x1a\x1c-\x1f]")
_MOST_CONTROL_SHARE = 0.02
"""Random bytes are about a tenth control characters. A serial log has a few, where the board booted."""
_FORGIVEN_CONTROL_CHARACTERS = 3
"""So many are allowed however short the text is."""
_INSPECTED_CHARACTERS = 4096
"""So many characters from the middle of a file, away from any noise at its start, show whether it is text."""


def decode_text(content: bytes) -> str:
    """The text of a file. Bytes that are not characters, as a board sends at boot, spoil only their own line.

    Raises:
        DataError: The file is not text.
    """
    encoding = detect_encoding(content)
    has_byte_order_mark = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE))
    utf16_is_a_guess = encoding.startswith("utf-16") and not has_byte_order_mark
    second_half = content[len(content) // 2 :]
    if utf16_is_a_guess and b"\0" not in second_half.rstrip(b"\0"):  # the zeros that suggested it are noise at boot
        encoding = "cp1252"
        utf16_is_a_guess = False

    text = content.decode(encoding, errors="replace").lstrip("\ufeff")
    if _is_binary(text, utf16_is_a_guess):
        raise DataError(
            "It is binary data of no known format, and cannot be read as a table. Export the signals as CSV."
        )
    return text


def _is_binary(text: str, utf16_is_a_guess: bool) -> bool:
    """Whether decoded bytes lack lines, have many control characters, or make no sense as UTF-16."""
    if len(text) >= _INSPECTED_CHARACTERS and "\n" not in text and "\r" not in text:
        return True
    middle = text[len(text) // 2 :][:_INSPECTED_CHARACTERS]
    allowed = max(_MOST_CONTROL_SHARE * len(middle), _FORGIVEN_CONTROL_CHARACTERS)
    if len(_CONTROL_CHARACTERS.findall(middle)) > allowed:
        return True
    # Arrays of small integers have the zero bytes of UTF-16, but do not decode to its digits.
    return utf16_is_a_guess and len(middle.encode("ascii", "ignore")) < len(middle) / 2
