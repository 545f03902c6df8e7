"""The ``recording`` section: how to read bags and tables."""

from dataclasses import dataclass

from dust_ros.project.schema import choice, key, number, positive, text


@dataclass(frozen=True)
class RecordingSettings:
    time_column: str | None = key(text, "The column of times in a table. Default: one row per period.", None)
    time_unit: str = key(
        choice("auto", "s", "ms", "us", "ns"), "Of that column: `auto`, `s`, `ms`, `us` or `ns`.", "auto"
    )
    decimal: str = key(choice("auto", "point", "comma"), "A table's decimal mark: `auto`, `point` or `comma`.", "auto")
    start: float = key(number(0), "Seconds to skip at the start of each recording.", 0.0)
    end: float = key(number(0), "Seconds to skip at the end of each recording.", 0.0)
    command_timeout: float | None = key(
        positive,
        "Seconds after which the robot falls back to `safe` with no new command. Default: never.",
        None,
    )
