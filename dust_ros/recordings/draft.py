"""Lists a recording's numeric signals, and drafts a project file from them."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from dust_ros.errors import DataError
from dust_ros.recordings.bag_survey import survey_bag
from dust_ros.recordings.read import is_bag
from dust_ros.recordings.table_survey import survey_tables

_COMMAND = re.compile(r"(?i)cmd|command|input|volt|torque|force|pwm|throttle|duty|^u[_\d]*(\W|$)|^Q\d")
_NOT_A_STATE = re.compile(r"(?i)target|set_?point|ref|feedforward|control|effort|^(index|k|step|unnamed.*|)$")
_MOST_STATES = 8


def draft_project(path: Path) -> str:
    """The text of a commented project file, with guesses for the states, the commands and the period."""
    survey = survey_bag(path) if is_bag(path) else survey_tables([path])
    recording = survey.recording
    notes = survey.notes
    found = [signal for signal in survey.candidates if len(signal.values)]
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
