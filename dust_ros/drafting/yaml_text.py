"""A draft as commented YAML, in which every name stays text."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import yaml

from dust_ros.recordings.survey import RecordedSignal

COMMENT_WIDTH = 116
MOST_LISTED = 500
"""So many signals are listed, which keeps the file within the loader's limit."""
LONGEST_LINE = 600
_REMARKS = {
    "period": "seconds between control steps",
    "inputs": "the limits are the recorded range: before driving a robot, check them and each safe command",
    "task": "a modest move inside the data: replace it with yours",
}


def project_text(settings: Mapping[str, Any], notes: Sequence[str], listing: Sequence[str]) -> str:
    """The text of a project file.

    Args:
        settings: Its keys.
        notes: Paragraphs to go above them, as comments.
        listing: Lines to go below them, as comments.
    """
    lines = []
    for note in notes:
        text = _printable(" ".join(note.split()))
        lines += textwrap.wrap(
            text, COMMENT_WIDTH, initial_indent="# ", subsequent_indent="#   ", break_on_hyphens=False
        )
    for name, value in settings.items():
        remark = f"  # {_REMARKS[name]}" if name in _REMARKS else ""
        if isinstance(value, list):
            lines += [f"{name}:{remark}", *(f"  - {_flow(entry)}" for entry in value)]
        elif name == "task":
            lines += [f"{name}:{remark}", *(f"  {key}: {_flow(entry)}" for key, entry in value.items())]
        elif value:
            lines.append(f"{name}: {_flow(value)}{remark}")
    lines.append("# Numeric signals:")
    lines += [f"#   {_printable(line[:LONGEST_LINE])}" for line in listing[:MOST_LISTED]]
    if len(listing) > MOST_LISTED:
        lines.append(f"#   and {len(listing) - MOST_LISTED} more")
    return "\n".join([*lines, ""])


def described(candidate: RecordedSignal, has_clock: bool) -> str:
    """Where a signal is, its rate and its range."""
    keys = candidate.keys
    place = " ".join(_flow(part) for part in (candidate.origin, keys.get("field")) if part)
    interval = candidate.trace.interval
    rate = f" at {1 / interval:.3g} Hz" if has_clock and np.isfinite(interval) else ""
    low = candidate.values.min()
    high = candidate.values.max()
    return f"{place}{rate}, " + (f"from {low:.4g} to {high:.4g}" if low < high else f"always {low:.4g}")


def _flow(value: Any) -> str:
    """A value on one line. Text is quoted, and escaped if any of it is invisible."""
    if isinstance(value, Mapping):
        pairs = (f"{key if key.isidentifier() else _flow(key)}: {_flow(entry)}" for key, entry in value.items())
        return "{" + ", ".join(pairs) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_flow, value)) + "]"
    if isinstance(value, str):
        return yaml.safe_dump(value, default_style='"', allow_unicode=value.isprintable(), width=10**9).strip()
    return yaml.safe_dump(value).partition("\n")[0]


def _printable(text: str) -> str:
    """A comment ends at any kind of line break, and YAML refuses control characters."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)
