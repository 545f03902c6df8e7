"""Decides whether a name in the project means a column. A loose match must not be able to change the meaning."""

import re
from collections.abc import Sequence
from enum import IntEnum

from dust_ros.recordings.tables.table import Column
from dust_ros.recordings.tables.units import same_unit, standard_unit

_BRACKETS = re.compile(r"(?P<stem>.*?\S)\s*(?:\((?P<round>(?:[^()]|\([^()]*\))*)\)|\[(?P<square>[^\[\]]*)\])\s*")
"""A name that ends in brackets. Round ones may hold another pair, as in ``gain (m/(V s))``."""
_COMMENT_MARK = re.compile(r"^ *(#+|%+|//) *")


class Match(IntEnum):
    """How closely a name fits a column. The lowest value is the closest, and wins."""

    EXACT = 0
    ALIAS = 1  # another name that the file's format gives the column
    SPELLING = 2  # the same but for case, spaces and underscores
    UNIT = 3  # likewise, and but for a unit in brackets, which only one of the two gives


def loose_match(wanted: str, column: Column, unit: str = "", qualified: Sequence[str] = ()) -> Match | None:
    """How closely a name fits a column that is not named exactly so; None if it does not fit.

    Args:
        wanted: The name in the project.
        column: The column.
        unit: The unit that the project gives the signal, if any.
        qualified: More aliases of the column, which include its table's topic.
    """
    aliases = (*column.aliases, *qualified)
    if wanted in aliases:
        return Match.ALIAS
    wanted_stem, wanted_unit = split_unit(wanted, unit)
    fits = []
    for label in (column.name, *aliases):
        label_stem, label_unit = split_unit(label, unit)
        column_unit = label_unit or column.unit
        units_agree = not column_unit or all(same_unit(given, column_unit) for given in (wanted_unit, unit) if given)
        if units_agree and _spelled_alike(wanted_stem, label_stem):
            fits.append(Match.SPELLING if bool(wanted_unit) == bool(label_unit) else Match.UNIT)
    return min(fits, default=None)


def is_indexed_form(wanted: str, column: Column) -> bool:
    """Whether a column has the wanted name, followed by something in brackets that is not a unit."""
    parts = _BRACKETS.fullmatch(column.name)
    _, unit = split_unit(column.name)
    return bool(parts and not unit and _spelled_alike(wanted, parts["stem"]))


def split_unit(label: str, expected: str = "") -> tuple[str, str]:
    """A name without the unit in brackets at its end, and that unit. Other brackets are part of the name.

    Args:
        label: The name.
        expected: A unit to accept even if it is not known.
    """
    if parts := _BRACKETS.fullmatch(label):
        inside = (parts["round"] or parts["square"] or "").strip()
        if inside and (inside == expected or standard_unit(inside)):
            return parts["stem"], inside
    return label, ""


def unit_of(column: Column) -> str:
    """The unit that the file gives a column, in its name or apart from it."""
    _, unit = split_unit(column.name)
    return unit or column.unit


def uncommented(text: str) -> str:
    """Text without the mark that makes its line a comment."""
    return _COMMENT_MARK.sub("", text)


def bare_name(name: str) -> str:
    """A name without its comment mark, brackets and case. It is loose enough to find the header, but not a column."""
    return _plain(re.sub(r"\s*[(\[].*", "", uncommented(name.strip())))


def words(name: str) -> list[str]:
    """The words and numbers of a name in lower case, as ``time``, ``us`` and ``2`` for ``TimeUS_2``."""
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def last_word(name: str) -> str:
    """The last of a name's words, which usually says what it is, as in ``joint_name``; empty if it has none."""
    return "".join(words(name)[-1:])


def _spelled_alike(first: str, second: str) -> bool:
    """Whether two names differ only in case, spaces and underscores. ``power_mW`` and ``power_MW`` differ in more."""
    if _plain(first) != _plain(second):
        return False
    word_pairs = zip(re.findall(r"[^\W_]+", first), re.findall(r"[^\W_]+", second), strict=False)
    return all(same_unit(one, other) for one, other in word_pairs if standard_unit(one) and standard_unit(other))


def _plain(name: str) -> str:
    return re.sub(r"[\s_]+", " ", name).strip().casefold()
