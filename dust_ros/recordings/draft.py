"""Lists a recording's numeric signals, and drafts a project file from them."""

import json
import numbers
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dust_ros.errors import DataError
from dust_ros.fields import field_names, field_reader, is_quaternion
from dust_ros.recordings.bags import Bag, decoder
from dust_ros.recordings.read import is_bag
from dust_ros.recordings.tables import load_table
from dust_ros.recordings.traces import Trace

_TIME = re.compile(r"(?i)[\W_]*(t|time\w*|\w*stamp|date\w*|sec\w*|t_\w?s)(\W.*)?")
_COMMAND = re.compile(r"(?i)cmd|command|input|volt|torque|force|pwm|throttle|duty|^u[_\d]*(\W|$)|^Q\d")
_NOT_A_STATE = re.compile(r"(?i)target|set_?point|ref|feedforward|control|effort|^(index|k|step|unnamed.*|)$")
_MOST_STATES = 8


@dataclass(frozen=True, eq=False)
class Candidate:
    keys: dict[str, Any]  # its entry in the project file
    origin: str  # its topic or column
    trace: Trace

    @property
    def values(self) -> np.ndarray:
        return self.trace.values[np.isfinite(self.trace.values)]


def draft_project(path: Path) -> str:
    """The text of a commented project file, with guesses for the states, the commands and the period."""
    recording: dict[str, str] = {}
    notes: list[str] = []
    found = _bag_signals(path, notes) if is_bag(path) else _table_signals(path, recording)
    found = [signal for signal in found if len(signal.values)]
    moving = [signal for signal in found if np.ptp(signal.values) > 0]
    inputs = [signal for signal in moving if _COMMAND.search(signal.origin)]
    states = [s for s in moving if s not in inputs and not _NOT_A_STATE.search(s.keys.get("field", s.origin))]
    states = [state for state in states if np.ptp(np.quantile(state.values, [0.05, 0.95])) > 0]  # not flags
    if not inputs and len(states) > 1:
        inputs = [min(states, key=lambda signal: len(np.unique(signal.values)))]
        states.remove(inputs[0])
    if inputs and all("Twist" in signal.keys.get("type", "") for signal in inputs):
        # Velocity commands are linear in the velocities of the same axes, and not in the pose.
        axes = tuple(signal.keys["field"].removeprefix("twist.") for signal in inputs)
        rates = [s for s in states if s.keys["field"].endswith((*axes, "linear_velocity", "angular_velocity"))]
        states = rates or states
    if not inputs or not states:
        listing = ", ".join(signal.keys["name"] for signal in found[:40]) or "none"
        raise DataError(
            " ".join([f"{path} needs a command and a state that both move. Its numeric signals: {listing}.", *notes])
        )
    states, inputs = states[:_MOST_STATES], inputs[:_MOST_STATES]
    period = max(signal.trace.interval for signal in states)
    commanded = max(signal.trace.interval for signal in inputs)
    period = float(f"{commanded if 0.8 * period < commanded < 10 * period else period:.2g}")

    def rounded(statistic: Any) -> str:
        return json.dumps([float(f"{statistic(state.values):.3g}") for state in states])

    return "\n".join(
        [
            f"# Drafted from {json.dumps(path.name)}. The states, commands, period and task are guesses: check them.",
            *(f"# {json.dumps(note)}" for note in notes),
            "# Numeric signals:",
            *(
                f"#   {json.dumps(s.origin)} {json.dumps(s.keys['field']) + ' ' if 'field' in s.keys else ''}"
                f"at {1 / s.trace.interval:.3g} Hz, from {s.values.min():.4g} to {s.values.max():.4g}"
                for s in found
            ),
            f"period: {period}  # seconds between control steps",
            "states:",
            *(_entry(signal.keys) for signal in states),
            "inputs:  # before driving a robot, give each its limits: [low, high] and its safe command",
            *(_entry(signal.keys) for signal in inputs),
            *(f"recording: {{{key}: {json.dumps(value)}}}" for key, value in recording.items()),
            "task:  # a placeholder: stay in the middle of the data",
            "  horizon: 20",
            f"  initial: {{mean: {rounded(np.median)}, std: {rounded(lambda v: np.std(v) / 4)}}}",
            f"  target: {{mean: {rounded(np.median)}, std: {rounded(np.std)}}}\n",
        ]
    )


def _entry(keys: dict[str, Any]) -> str:
    def quoted(value: Any) -> str:
        return json.dumps(value, ensure_ascii=not str(value).isprintable())

    return "  - {" + ", ".join(f"{key}: {quoted(value)}" for key, value in keys.items()) + "}"


def _table_signals(path: Path, recording: dict[str, str]) -> list[Candidate]:
    table, found = load_table(path), []
    times = order = np.arange(len(table.lines), dtype=float)
    clock = next((index for index, name in enumerate(table.names) if _TIME.fullmatch(name) and name != "T"), None)
    if clock is not None:
        times, recording["time_column"] = table.times(clock, None)[0], table.names[clock]
    for index, name in enumerate(table.names):
        try:
            values = table.numbers(index)
        except DataError:
            continue  # a column of text
        if index != clock and name:
            found.append(Candidate({"name": name}, name, Trace(times, values, order)[np.isfinite(values)]))
    return found


def _bag_signals(path: Path, notes: list[str]) -> list[Candidate]:
    bag, decoders = Bag(path), dict[Any, Any]()
    samples: dict[tuple[str, str, str], list[tuple[float, float]]] = defaultdict(list)
    for channel, time, data in bag.messages(progress=True):
        if channel not in decoders:
            try:
                decoders[channel] = None if channel.topic in ("/rosout", "/clock") else decoder(channel)
            except DataError as error:
                decoders[channel] = None
                notes.append(str(error))
        for field, value in _numbers(decoders[channel](data), "") if decoders[channel] else ():
            samples[channel.topic, channel.type, field].append((time * 1e-9, value))
    notes += [f"{bag.count} messages were read.", *bag.warnings]
    found = []
    for (topic, kind, field), pairs in samples.items():
        keys: dict[str, Any] = {"name": re.sub(r"\W+", "_", f"{topic}/{field}").strip("_")}
        keys |= {"topic": topic, "type": kind, "field": field} | (
            {"angle": True} if field.endswith(("yaw", "theta")) else {}
        )
        times, values = np.array(pairs).T
        found.append(Candidate(keys, topic, Trace(times, values, times)))
    return found


def _numbers(message: Any, prefix: str) -> Iterator[tuple[str, float]]:
    if is_quaternion(message):
        yield f"{prefix}yaw", float(field_reader("yaw")(message) or 0.0)
        return
    for name in field_names(message):
        value = getattr(message, name)
        if name in ("header", "stamp", "layout") or "covariance" in name:
            continue
        if isinstance(value, numbers.Real):
            yield prefix + name, float(value)
        elif isinstance(value, np.ndarray) and len(value) <= 64:
            joints = getattr(message, "name", None)
            keys = joints if isinstance(joints, list) else range(len(value))
            yield from ((f"{prefix}{name}[{key}]", float(entry)) for key, entry in zip(keys, value, strict=False))
        else:
            yield from _numbers(value, f"{prefix}{name}.")
