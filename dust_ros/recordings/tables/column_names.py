"""When a name in the project means a column. A loose match must not be able to change the meaning."""

import re
from collections.abc import Sequence
from enum import IntEnum

from dust_ros.recordings.tables.table import Column
from dust_ros.recordings.tables.units import same_unit, standard_unit

_BRACKETS = re.compile(r"(.*?\S)\s*(?:\(((?:[^()]|\([^()]*\))*)\)|\[([^\[\]]*)\])\s*")
_COMMENT_MARK = re.compile(r"^ *(#+|%+|//) *")


class Match(IntEnum):
    """How closely a name fits a column. The closest fit wins."""

    EXACT = 0
    ALIAS = 1  # another name that the file's format gives the column
    SPELLING = 2  # but for case, spaces and underscores
    UNIT = 3  # and but for a unit in brackets, which only one of the two gives


def loose_match(wanted: str, column: Column, unit: str = "", qualified: Sequence[str] = ()) -> Match | None:
    """How closely a name fits a column whose own name it is not, if at all.

    Args:
        wanted: The name in the project.
        column: The column.
        unit: The unit that the project gives the signal, if any.
        qualified: More aliases of the column, which include its table's topic.
    """
    aliases = (*column.aliases, *qualified)
    if wanted in aliases:
        return Match.ALIAS
    stem, named_unit = split_unit(wanted, unit)
    fits = []
    for label in (column.name, *aliases):
        own_stem, own_unit = split_unit(label, unit)
        if _spelled_alike(stem, own_stem) and _agree([named_unit, unit], [own_unit or column.unit]):
            fits.append(Match.SPELLING if bool(named_unit) == bool(own_unit) else Match.UNIT)
    return min(fits, default=None)


def is_rival(wanted: str, column: Column) -> bool:
    """Whether the column is the name with something in brackets that is no unit.

    Beside ``motor[B]``, the brackets of ``motor[A]`` do not hold amperes.
    """
    parts = _BRACKETS.fullmatch(column.name)
    return bool(parts and not split_unit(column.name)[1] and _spelled_alike(wanted, parts[1]))


def split_unit(label: str, expected: str = "") -> tuple[str, str]:
    """A name without the unit in brackets at its end, and that unit. Other brackets are part of the name.

    Args:
        label: The name.
        expected: A unit to accept even if it is not known.
    """
    if parts := _BRACKETS.fullmatch(label):
        inside = (parts[2] or parts[3] or "").strip()
        if inside and (inside == expected or standard_unit(inside)):
            return parts[1], inside
    return label, ""


def unit_of(column: Column) -> str:
    """The unit that the file gives a column, in its name or apart from it."""
    return split_unit(column.name)[1] or column.unit


def uncommented(text: str) -> str:
    """Text without the mark that makes its line a comment."""
    return _COMMENT_MARK.sub("", text)


def outline(name: str) -> str:
    """What all names that could match this one have in common. It serves to find the header, not a column."""
    return _plain(re.sub(r"\s*[(\[].*", "", uncommented(name.strip())))


def words(name: str) -> list[str]:
    """The words and numbers of a name in lower case, as ``time``, ``us`` and ``2`` for ``TimeUS_2``."""
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def _agree(first: list[str], second: list[str]) -> bool:
    return all(same_unit(one, other) for one in first for other in second if one and other)


def _spelled_alike(first: str, second: str) -> bool:
    if _plain(first) != _plain(second):
        return False
    # The case of a unit within a name matters too, as in power_mW and power_MW.
    pairs = zip(*(re.findall(r"[^\W_]+", name) for name in (first, second)), strict=False)
    return all(same_unit(one, other) for one, other in pairs if standard_unit(one) and standard_unit(other))


def _plain(name: str) -> str:
    return re.sub(r"[\s_]+", " ", name).strip().casefold()
