"""The ``recording`` section: how to read bags and tables."""

from dataclasses import dataclass
from typing import Any

from dust_ros.project.schema import Place, accepts, choice, either, is_list, key, list_of, number, positive, text


@accepts(either(text.schema, list_of(text.schema, 1)))
def _column_or_columns(raw: Any, place: Place) -> str | tuple[str, ...]:
    if not is_list(raw):
        return text(raw, place)
    if not len(raw):
        raise place.error("must name at least one column")
    return tuple(text(name, place.at(index)) for index, name in enumerate(raw))


@dataclass(frozen=True)
class RecordingSettings:
    """How to read bags and tables."""

    time_column: str | tuple[str, ...] | None = key(
        _column_or_columns,
        "The column of times in a table. A list gives a date and a time, or the name in each of the joined files. "
        "Default: the format's own times, or else one row per period.",
        None,
    )
    time_unit: str = key(
        choice("auto", "s", "ms", "us", "ns", "min", "h"),
        "Of that column: `auto`, `s`, `ms`, `us`, `ns`, `min` or `h`.",
        "auto",
    )
    episode_column: str | None = key(
        text,
        "The column of a table that changes where an episode ends. Default: `episode` or `episode_index`, if any.",
        None,
    )
    decimal: str = key(choice("auto", "point", "comma"), "A table's decimal mark: `auto`, `point` or `comma`.", "auto")
    start: float = key(number(0), "Seconds to skip at the start of each recording.", 0.0)
    end: float = key(number(0), "Seconds to skip at the end of each recording.", 0.0)
    command_timeout: float | None = key(
        positive,
        "Seconds after which the robot falls back to `safe` with no new command. Default: never.",
        None,
    )

    @property
    def time_columns(self) -> list[str]:
        """The names in ``time_column``."""
        return [self.time_column] if isinstance(self.time_column, str) else list(self.time_column or ())
