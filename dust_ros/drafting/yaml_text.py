"""Writes a draft as commented YAML, in which every name stays text. PyYAML cannot write comments."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import yaml

from dust_ros.recordings.survey import RecordedSignal

COMMENT_WIDTH = 116
"""Notes are wrapped at so many characters."""
MOST_LISTED = 500
"""So many signals are listed, which keeps the file within the loader's limit."""
LONGEST_LINE = 600
"""The line on each signal is cut to so many characters, for the same reason."""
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
        lines += _comment_lines(note)
    for name, value in settings.items():
        lines += _setting_lines(name, value)
    lines.append("# Numeric signals:")
    lines += [f"#   {_printable(line[:LONGEST_LINE])}" for line in listing[:MOST_LISTED]]
    if len(listing) > MOST_LISTED:
        lines.append(f"#   and {len(listing) - MOST_LISTED} more")
    return "\n".join([*lines, ""])


def describe_signal(signal: RecordedSignal, has_clock: bool) -> str:
    """Where a signal is, its rate and its range."""
    place = " ".join(_flow(part) for part in (signal.origin, signal.keys.get("field")) if part)
    interval = signal.trace.interval
    rate = f" at {1 / interval:.3g} Hz" if has_clock and np.isfinite(interval) else ""
    low = signal.values.min()
    high = signal.values.max()
    values = f"from {low:.4g} to {high:.4g}" if low < high else f"always {low:.4g}"
    return f"{place}{rate}, {values}"


def _comment_lines(paragraph: str) -> list[str]:
    text = _printable(" ".join(paragraph.split()))
    return textwrap.wrap(text, COMMENT_WIDTH, initial_indent="# ", subsequent_indent="#   ", break_on_hyphens=False)


def _setting_lines(name: str, value: Any) -> list[str]:
    """A key of the project: with a line for each signal or each part of the task, or else on one line."""
    remark = f"  # {_REMARKS[name]}" if name in _REMARKS else ""
    if isinstance(value, list):
        return [f"{name}:{remark}", *(f"  - {_flow(entry)}" for entry in value)]
    if name == "task":
        return [f"{name}:{remark}", *(f"  {key}: {_flow(entry)}" for key, entry in value.items())]
    return [f"{name}: {_flow(value)}{remark}"] if value else []


def _flow(value: object) -> str:
    """A value on one line, in YAML's flow style. Text is quoted, and escaped if any of it is invisible."""
    if isinstance(value, Mapping):
        pairs = (f"{key if key.isidentifier() else _flow(key)}: {_flow(entry)}" for key, entry in value.items())
        return "{" + ", ".join(pairs) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_flow, value)) + "]"
    if isinstance(value, str):
        return yaml.safe_dump(value, default_style='"', allow_unicode=value.isprintable(), width=10**9).strip()
    return yaml.safe_dump(value).splitlines()[0]  # the next line marks the end of the document


def _printable(text: str) -> str:
    """Text with its invisible characters escaped. A comment ends at any line break, and YAML refuses control codes."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)
