"""Finds the column of each signal among the tables of one log."""

import difflib
import re
from collections.abc import Sequence
from dataclasses import dataclass

from dust_ros.errors import DataError
from dust_ros.fields import parse_field
from dust_ros.project import Signal
from dust_ros.recordings.tables.column_names import Match, is_indexed_form, loose_match, split_unit, unit_of
from dust_ros.recordings.tables.named_entries import entry_label
from dust_ros.recordings.tables.table import Column, Table
from dust_ros.recordings.tables.units import differ_in_scale, same_unit

_MOST_LISTED = 40
"""A message names at most so many columns."""
_LONGEST_LISTED = 80
"""It cuts each name to so many characters."""
_INDEX = re.compile(r"\[(\d+)\]")
_LAST_ENTRY = re.compile(r'(?P<array>\w+)\["?(?P<entry>[^\]"]+)"?\]$')


@dataclass(frozen=True)
class Location:
    """Where a name was found.

    Attributes:
        table: The table that holds the column.
        column: The column.
        wanted: The name by which it was found.
        fit: How closely that name fits it.
    """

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
    topics_name_tables = any(tables_of_topic(signal, tables) for signal in signals)
    locations: list[Location] = []
    for signal in signals:
        found = find_signal(signal, tables)
        if not found:
            raise _no_column_for(signal, tables)
        if len(found) > 1:
            raise _several_columns(signal.name, found)
        (location,) = found
        if topics_name_tables:
            _require_on_topic(signal, location, tables)
        _require_unambiguous_index(signal, location)
        _require_same_scale(signal, location.column)
        for other, taken in zip(signals, locations, strict=False):
            if taken.column is location.column:
                raise DataError(
                    f"{other.name} and {signal.name} would both be read from the column {taken.column.name}. "
                    "Give each signal a column of its own, or the topic that names its file."
                )
        locations.append(location)
    return locations


def find_signal(signal: Signal, tables: Sequence[Table]) -> list[Location]:
    """The columns that fit a signal best. If its topic names some of the tables, only those count."""
    of_topic = tables_of_topic(signal, tables)
    names = spellings(signal, in_own_table=bool(of_topic))
    found = [locations for name in names if (locations := find_name(name, of_topic or tables, signal.unit))]
    if found:
        return min(found, key=lambda locations: locations[0].fit)
    if signal.column or not signal.topic or signal.topic.startswith("/"):
        return []
    # A relative topic may lie in any namespace, as in a bag.
    endings = tuple(name for name in names[1:] if name.startswith("/"))
    return [
        Location(table, column, endings[0], Match.ALIAS)
        for table in tables
        for column in table.columns
        if column.name.endswith(endings)
    ]


def find_name(name: str, tables: Sequence[Table], unit: str = "") -> list[Location]:
    """The columns that fit a name best. ``unit`` is the one that the project gives the signal, if any."""
    columns = [(table, column) for table in tables for column in table.columns]
    if exact := [Location(table, column, name, Match.EXACT) for table, column in columns if column.name == name]:
        return exact

    found = []
    for table, column in columns:
        fit = loose_match(name, column, unit, _names_with_topic(table, column))
        if fit is not None:
            found.append(Location(table, column, name, fit))
    closest = min((location.fit for location in found), default=Match.EXACT)
    found = [location for location in found if location.fit == closest]
    if closest == Match.UNIT:
        # Beside motor[B], the brackets of motor[A] do not hold amperes. So the name "motor" fits both, and is refused.
        table = found[0].table
        found += [Location(table, column, name, closest) for column in table.columns if is_indexed_form(name, column)]
    return list({location.column: location for location in found}.values())


def find_setting(key: str, name: str, table: Table) -> Column | None:
    """The column that a key of the ``recording`` section names, if the table has it.

    Raises:
        DataError: The name fits several columns.
    """
    found = find_name(name, [table])
    if len(found) > 1:
        raise _several_columns(key, found)
    return found[0].column if found else None


def no_column(name: str, purpose: str, tables: Sequence[Table]) -> DataError:
    """The error for a name that fits no column. ``purpose`` is the signal or the key that it was wanted for."""
    names = list(dict.fromkeys(column.name[:_LONGEST_LISTED] for table in tables for column in table.columns))
    more = ""
    if len(names) > _MOST_LISTED:
        names = list(dict.fromkeys([*difflib.get_close_matches(name, names), *names]))
        more = f" and {len(names) - _MOST_LISTED} more"
    sentences = [
        f"There is no column '{name}' for {purpose}.",
        f"The columns are: {', '.join(names[:_MOST_LISTED])}{more}.",
    ]
    topics = list(dict.fromkeys(table.title for table in tables if table.title not in names))
    if len(topics) > 1:
        sentences.append(f"The topics are: {', '.join(topics[:_MOST_LISTED])}.")
    return DataError(" ".join([*sentences, *tables[0].hints]))


def tables_of_topic(signal: Signal, tables: Sequence[Table]) -> list[Table]:
    """The tables that a signal's topic names: in full, or else in some namespace, or else by its last part."""
    if not signal.topic:
        return []
    topic = signal.topic.strip("/")
    named = [table for table in tables if topic in (name.strip("/") for name in table.topics)]
    if not named and not signal.topic.startswith("/"):
        named = [table for table in tables if any(name.endswith(f"/{topic}") for name in table.topics)]
    if not named:  # PX4 logs vehicle_attitude, and publishes it as /fmu/out/vehicle_attitude
        last_part = topic.split("/")[-1]
        named = [table for table in tables if table.by_topic and last_part in table.topics]
    return named


def is_off_topic(signal: Signal, location: Location) -> bool:
    """Whether the signal has a topic, and neither the column's name nor its table's is of that topic."""
    if not signal.topic or tables_of_topic(signal, [location.table]):
        return False
    return signal.topic.strip("/") not in f"{location.column.name} {location.wanted}"


def spellings(signal: Signal, *, in_own_table: bool) -> list[str]:
    """List the names under which a signal may be found.

    Args:
        signal: The signal.
        in_own_table: Whether the table is known to be of its topic, so that the field alone is enough.

    Returns:
        Its ``column`` if it has one. Otherwise its name, and then its topic and field as each exporter writes them.
    """
    if signal.column:
        return [signal.column]
    if not signal.topic or not signal.field:
        return [signal.name]
    field = _with_standard_quotes(signal.field)
    dotted = [
        field,  # position[0], position[elbow]
        _INDEX.sub(r".\1", field),  # position.0
        _LAST_ENTRY.sub(r"\g<entry>.\g<array>", field),  # elbow.position
    ]
    slashed = [form.replace(".", "/") for form in dotted]
    without_brackets = slashed[0].replace("[", ".").replace("]", "")

    names = [signal.name]
    for topic in (signal.topic, f"/{signal.topic.lstrip('/')}"):
        names += [f"{topic}/{form}" for form in [*slashed, field]]  # PlotJuggler
        names.append(f"{topic}/{without_brackets}")  # PlotJuggler before version 3.6
        names.append(f"{topic}.{field}")  # Foxglove
    if in_own_table:
        names += [*dotted, *slashed]
        names.append(_INDEX.sub(r"_\1", field))  # bagpy
        names.append("field." + _INDEX.sub(r"\1", field))  # rostopic echo -p
    return list(dict.fromkeys(names))


def unit_warning(signal: Signal, column: Column) -> str | None:
    """A warning if a column that was named exactly has another unit than its signal. It may be a mere label."""
    unit = unit_of(column)
    if not unit or not signal.unit or same_unit(unit, signal.unit):
        return None
    return f"{signal.name} is in {signal.unit}, but its column {column.name} is in {unit}; nothing is converted"


def _with_standard_quotes(field: str) -> str:
    """A field with quotes around just those names of entries that are numbers."""
    parts = []
    for name, key in parse_field(field):
        if isinstance(key, str):
            parts.append(entry_label(name, key))
        else:
            parts.append(name if key is None else f"{name}[{key}]")
    return ".".join(parts)


def _names_with_topic(table: Table, column: Column) -> list[str]:
    """The names of a column that include its table's topic."""
    names = []
    for topic in table.topics:
        names += [f"{topic}/{column.name}", f"{topic}.{column.name}", f"{column.name}[{topic}]"]
    return names


def _require_on_topic(signal: Signal, location: Location, tables: Sequence[Table]) -> None:
    """A signal's own name may be found anywhere, but a column such as ``data`` means nothing without its topic."""
    topic_matters = location.table.by_topic or (len(tables) > 1 and signal.column is not None)
    if topic_matters and is_off_topic(signal, location):
        raise DataError(
            f"There is no table of the topic {signal.topic}, for {signal.name}. {location.table.title} has a "
            f"column {location.column.name}, but its name is not that topic's. Correct the topic, or add its file."
        )


def _require_unambiguous_index(signal: Signal, location: Location) -> None:
    """Refuse a field whose index is also a joint's name, as a bag's reader and the nodes do."""
    if signal.column or not signal.field or location.wanted == signal.name:
        return
    array, key = parse_field(signal.field)[-1]
    was_found_as_a_name = location.wanted.replace(".", "/").endswith(f"{key}/{array}")
    if isinstance(key, int) and (location.column.index_is_a_name or was_found_as_a_name):
        raise DataError(
            f"The field '{signal.field}' of {signal.name} is ambiguous: {key} is an index, and also the name of an "
            f'entry. Write {array}["{key}"] for the entry of that name, or give {signal.name} its column.'
        )


def _require_same_scale(signal: Signal, column: Column) -> None:
    """A model in rpm must not be certified for a task in rad/s, however exactly the column is named."""
    unit = unit_of(column)
    if differ_in_scale(unit, signal.unit):
        raise DataError(
            f"{signal.name} is in {signal.unit}, but its column {column.name} is in {unit}, and nothing is converted. "
            "Convert the column, or use the file's unit in the project. If the file's label is wrong, correct it or "
            f"leave out the unit of {signal.name}."
        )


def _no_column_for(signal: Signal, tables: Sequence[Table]) -> DataError:
    """The error for a signal without a column. It points out one that would fit but for its unit."""
    name = signal.column or signal.name
    tables = tables_of_topic(signal, tables) or tables
    purpose = signal.name
    if not signal.column and signal.topic and signal.field:
        purpose += f", nor one for {signal.field} of {signal.topic}"
    error = no_column(name, purpose, tables)

    stem, unit_in_name = split_unit(name)
    wanted_unit = signal.unit or unit_in_name
    for other in find_name(stem, tables):
        if wanted_unit and unit_of(other.column):
            return DataError(
                f"{error} {other.column.name} is in {unit_of(other.column)}, not in {wanted_unit}, and nothing "
                "is converted. Use the file's unit in the project."
            )
    return error


def _several_columns(purpose: str, found: list[Location]) -> DataError:
    """The error for a name that fits several columns equally well."""
    name = found[0].wanted
    if len({location.table for location in found}) > 1:
        titles = ", ".join(dict.fromkeys(location.table.title for location in found))
        return DataError(
            f"Several tables have a column {name}: {titles}. Set the topic of {purpose} to the one that it is in. "
            "If they are of different logs, give each log a folder of its own."
        )
    if len({location.column.name for location in found}) == 1:
        numbers = " or ".join(str(list(location.table.columns).index(location.column) + 1) for location in found)
        return DataError(
            f"Several columns are called {name}. Rename all but one, or give {purpose} its number: {numbers}."
        )
    columns = ", ".join(location.column.name for location in found)
    return DataError(f"Several columns fit the name {name}: {columns}. Give {purpose} one of them, spelled exactly.")
