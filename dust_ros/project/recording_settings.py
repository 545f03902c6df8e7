"""The ``recording`` section: how bags and tables are read."""

from dataclasses import dataclass
from typing import Any

from dust_ros.project.json_schema import either, list_of
from dust_ros.project.schema import KeyContext, accepts, is_list, key
from dust_ros.project.value_readers import choice, number, positive, text


@accepts(either(text.schema, list_of(text.schema, 1)))
def _read_column_or_columns(raw: Any, context: KeyContext) -> str | tuple[str, ...]:
    if not is_list(raw):
        return text(raw, context)
    if not len(raw):
        raise context.error("must name at least one column")
    return tuple(text(name, context.at(index)) for index, name in enumerate(raw))


@dataclass(frozen=True)
class RecordingSettings:
    """How bags and tables are read.

    Attributes:
        time_column: The name of a table's column of times, or several names. None if none was given.
        time_unit: The unit of those times, or ``auto``.
        episode_column: The name of the column that tells a table's episodes apart. None if none was given.
        decimal: A table's decimal mark: ``point``, ``comma`` or ``auto``.
        start: Seconds to skip at the start of each recording.
        end: Seconds to skip at its end.
        command_timeout: Seconds for which the robot's driver keeps a command. None if it keeps it until the next.
    """

    time_column: str | tuple[str, ...] | None = key(
        _read_column_or_columns,
        "The column of times in a table. Give a list for a date column and a time column, or for joined files that "
        "name it differently. Default: the format's own times, or else one row per period.",
        default=None,
    )
    time_unit: str = key(
        choice("auto", "s", "ms", "us", "ns", "min", "h"),
        "The unit of the time column: `auto`, `s`, `ms`, `us`, `ns`, `min` or `h`.",
        default="auto",
    )
    episode_column: str | None = key(
        text,
        "The column of a table whose value changes where one continuous run ends and the next begins. "
        "Default: `episode` or `episode_index`, if there is one.",
        default=None,
    )
    decimal: str = key(
        choice("auto", "point", "comma"), "A table's decimal mark: `auto`, `point` or `comma`.", default="auto"
    )
    start: float = key(number(0), "Seconds to skip at the start of each recording.", default=0.0)
    end: float = key(number(0), "Seconds to skip at the end of each recording.", default=0.0)
    command_timeout: float | None = key(
        positive,
        "The timeout of the robot's own driver, in seconds. After so long without a new command in a recording, the "
        "command counts as `safe`. Default: a command stays in force until the next.",
        default=None,
    )

    @property
    def time_columns(self) -> list[str]:
        """The names in ``time_column`` as a list, whether there are none, one or several."""
        if self.time_column is None:
            return []
        if isinstance(self.time_column, str):
            return [self.time_column]
        return list(self.time_column)
