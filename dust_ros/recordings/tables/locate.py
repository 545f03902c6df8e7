"""Finds the column of each signal among the tables of one log."""

import difflib
import re
from collections.abc import Sequence
from dataclasses import dataclass

from dust_ros.errors import DataError
from dust_ros.fields import parse_field
from dust_ros.project import Signal
from dust_ros.recordings.tables.column_names import Match, is_rival, loose_match, split_unit, unit_of
from dust_ros.recordings.tables.named_entries import entry_label
from dust_ros.recordings.tables.table import Column, Table
from dust_ros.recordings.tables.units import differ_in_scale, same_unit

_MOST_LISTED = 40
"""How many columns a message names."""


@dataclass(frozen=True)
class Location:
    """A column, the table that holds it, and the name by which it was found."""

    table: Table
    column: Column
    wanted: str
    fit: Match


def locate_signals(signals: Sequence[Signal], tables: Sequence[Table]) -> list[Location]:
    """The column of each signal.

    Raises:
        DataError: A signal has no column or several, or two signals have the same. Or its column is in
            another unit of its quantity, or was found by an index that is also a name.
    """
    by_topic = any(tables_of(signal, tables) for signal in signals)
    locations: list[Location] = []
    for signal in signals:
        location = _only(signal, search(signal, tables), tables)
        if by_topic and is_off_topic(signal, location) and _must_be_on_topic(signal, location, tables):
            raise DataError(
                f"There is no table of the topic {signal.topic}, for {signal.name}. {location.table.title} has a "
                f"column {location.column.name}, but its name is not that topic's. Correct the topic, or add its file."
            )
        _require_plain_index(signal, location)
        _require_same_scale(signal, location.column)
        for other, taken in zip(signals, locations, strict=False):
            if taken.column is location.column:
                raise DataError(
                    f"{other.name} and {signal.name} would both be read from the column {taken.column.name}. "
                    "Give each signal a column of its own, or the topic that names its file."
                )
        locations.append(location)
    return locations


def search(signal: Signal, tables: Sequence[Table]) -> list[Location]:
    """The columns that fit a signal best. If its topic names some of the tables, only those count."""
    own = tables_of(signal, tables)
    names = spellings(signal, in_own_table=bool(own))
    found = [find(name, own or tables, signal.unit) for name in names]
    if not any(found) and signal.topic and not signal.topic.startswith("/") and not signal.column:
        paths = tuple(name for name in names[1:] if name.startswith("/"))  # in any namespace, as in a bag
        columns = [(table, column) for table in tables for column in table.columns if column.name.endswith(paths)]
        return [Location(table, column, paths[0], Match.ALIAS) for table, column in columns]
    return min(filter(None, found), key=lambda locations: locations[0].fit, default=[])


def find(name: str, tables: Sequence[Table], unit: str = "") -> list[Location]:
    """The columns that fit a name best."""
    columns = [(table, column) for table in tables for column in table.columns]
    if exact := [Location(table, column, name, Match.EXACT) for table, column in columns if column.name == name]:
        return exact
    fits = ((table, column, loose_match(name, column, unit, _qualified(table, column))) for table, column in columns)
    found = [Location(table, column, name, fit) for table, column, fit in fits if fit is not None]
    closest = min((location.fit for location in found), default=Match.EXACT)
    found = [location for location in found if location.fit == closest]
    if closest == Match.UNIT:
        table = found[0].table
        found += [Location(table, column, name, closest) for column in table.columns if is_rival(name, column)]
    return list({location.column: location for location in found}.values())


def find_setting(key: str, name: str, table: Table) -> Column | None:
    """The column that a key of the ``recording`` section names, if the table has it.

    Raises:
        DataError: The name fits several columns.
    """
    found = find(name, [table])
    if len(found) > 1:
        raise DataError(_several(key, found))
    return found[0].column if found else None


def no_column(name: str, purpose: str, tables: Sequence[Table]) -> DataError:
    """The error for a name that fits no column."""
    names = list(dict.fromkeys(column.name[:80] for table in tables for column in table.columns))
    if len(names) > _MOST_LISTED:
        names = list(dict.fromkeys([*difflib.get_close_matches(name, names), *names]))
    more = f" and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else ""
    topics = list(dict.fromkeys(table.title for table in tables if table.title not in names))
    where = f" The topics are: {', '.join(topics[:_MOST_LISTED])}." if len(topics) > 1 else ""
    listing = f"The columns are: {', '.join(names[:_MOST_LISTED])}{more}.{where}"
    return DataError(" ".join([f"There is no column '{name}' for {purpose}.", listing, *tables[0].hints]))


def tables_of(signal: Signal, tables: Sequence[Table]) -> list[Table]:
    """The tables that a signal's topic names."""
    if not signal.topic:
        return []
    topic = signal.topic.strip("/")
    last = topic.rpartition("/")[2]  # PX4 logs vehicle_attitude, and publishes it as /fmu/out/vehicle_attitude
    named = [table for table in tables if topic in (name.strip("/") for name in table.topics)]
    if not named and not signal.topic.startswith("/"):
        named = [table for table in tables if any(name.endswith(f"/{topic}") for name in table.topics)]
    return named or [table for table in tables if table.by_topic and last in table.topics]


def is_off_topic(signal: Signal, location: Location) -> bool:
    """Whether the signal has a topic, and neither the column's name nor its table's is of that topic."""
    if not signal.topic or tables_of(signal, [location.table]):
        return False
    return signal.topic.strip("/") not in f"{location.column.name} {location.wanted}"


def spellings(signal: Signal, *, in_own_table: bool) -> list[str]:
    """The names under which a signal may be found: its column, or else its name and then its topic and field.

    Args:
        signal: The signal.
        in_own_table: Whether the table is known to be of its topic, so that the field alone is enough.
    """
    if signal.column:
        return [signal.column]
    if not signal.topic or not signal.field:
        return [signal.name]
    field = _as_in_tables(signal.field)
    name_first = re.sub(r'(\w+)\["?([^\]"]+)"?\]$', r"\2.\1", field)
    dotted = [field, re.sub(r"\[(\d+)\]", r".\1", field), name_first]
    slashed = [form.replace(".", "/") for form in dotted]
    names = [signal.name]
    for topic in (signal.topic, f"/{signal.topic.lstrip('/')}"):
        names += [f"{topic}/{form}" for form in [*slashed, field]]  # PlotJuggler
        names += [f"{topic}/{slashed[0].replace('[', '.').replace(']', '')}"]  # PlotJuggler before version 3.6
        names += [f"{topic}.{field}"]  # Foxglove
    if in_own_table:
        names += [*dotted, *slashed]
        names += [re.sub(r"\[(\d+)\]", r"_\1", field)]  # bagpy
        names += ["field." + re.sub(r"\[(\d+)\]", r"\1", field)]  # rostopic echo -p
    return list(dict.fromkeys(names))


def unit_warning(signal: Signal, column: Column) -> str | None:
    """A warning if a column that was named exactly has another unit than its signal. It may be a mere label."""
    unit = unit_of(column)
    if not unit or not signal.unit or same_unit(unit, signal.unit):
        return None
    return f"{signal.name} is in {signal.unit}, but its column {column.name} is in {unit}; nothing is converted"


def _as_in_tables(field: str) -> str:
    """A field with quotes around just those names that are numbers."""
    parts = []
    for name, key in parse_field(field):
        if isinstance(key, str):
            parts.append(entry_label(name, key))
        else:
            parts.append(name if key is None else f"{name}[{key}]")
    return ".".join(parts)


def _require_plain_index(signal: Signal, location: Location) -> None:
    """Refuse a field whose index is also a joint's name, as a bag's reader and the nodes do."""
    if signal.column or not signal.field or location.wanted == signal.name:
        return
    array, key = parse_field(signal.field)[-1]
    took_a_name = location.wanted.replace(".", "/").endswith(f"{key}/{array}")
    if isinstance(key, int) and (location.column.index_is_a_name or took_a_name):
        raise DataError(
            f"The field '{signal.field}' of {signal.name} is ambiguous: {key} is an index, and also the name of an "
            f'entry. Write {array}["{key}"] for the entry of that name, or give {signal.name} its column.'
        )


def _require_same_scale(signal: Signal, column: Column) -> None:
    """A model in rpm must not be certified for a task in rad/s, however exactly the column is named."""
    if differ_in_scale(unit := unit_of(column), signal.unit):
        raise DataError(
            f"{signal.name} is in {signal.unit}, but its column {column.name} is in {unit}, and nothing is converted. "
            "Convert the column, or use the file's unit in the project. If the file's label is wrong, correct it or "
            f"leave out the unit of {signal.name}."
        )


def _qualified(table: Table, column: Column) -> list[str]:
    """The names of a column that include its table's topic."""
    forms = ("{topic}/{name}", "{topic}.{name}", "{name}[{topic}]")
    return [form.format(topic=topic, name=column.name) for topic in table.topics for form in forms]


def _must_be_on_topic(signal: Signal, location: Location, tables: Sequence[Table]) -> bool:
    """A signal's own name may be found anywhere, but a column such as ``data`` means nothing without its topic."""
    return location.table.by_topic or (len(tables) > 1 and signal.column is not None)


def _only(signal: Signal, found: list[Location], tables: Sequence[Table]) -> Location:
    if len(found) == 1:
        return found[0]
    if found:
        raise DataError(_several(signal.name, found))
    name = signal.column or signal.name
    tables = tables_of(signal, tables) or tables
    by_field = (
        f", nor one for {signal.field} of {signal.topic}" if len(spellings(signal, in_own_table=False)) > 1 else ""
    )
    error = no_column(name, signal.name + by_field, tables)
    stem, unit = split_unit(name)
    for other in find(stem, tables):
        if (unit or signal.unit) and unit_of(other.column):
            raise DataError(
                f"{error} {other.column.name} is in {unit_of(other.column)}, not in {signal.unit or unit}, and nothing "
                "is converted. Use the file's unit in the project."
            )
    raise error


def _several(purpose: str, found: list[Location]) -> str:
    name = found[0].wanted
    if len({location.table for location in found}) > 1:
        titles = ", ".join(dict.fromkeys(location.table.title for location in found))
        return (
            f"Several tables have a column {name}: {titles}. Set the topic of {purpose} to the one that it is in. "
            "If they are of different logs, give each log a folder of its own."
        )
    if len({location.column.name for location in found}) == 1:
        numbers = " or ".join(str(list(location.table.columns).index(location.column) + 1) for location in found)
        return f"Several columns are called {name}. Rename all but one, or give {purpose} its number: {numbers}."
    columns = ", ".join(location.column.name for location in found)
    return f"Several columns fit the name {name}: {columns}. Give {purpose} one of them, spelled exactly."
