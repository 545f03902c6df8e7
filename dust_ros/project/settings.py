"""The project as a whole."""

import copy
import dataclasses
import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dust_ros.arrays import Array
from dust_ros.errors import InputError
from dust_ros.project.design_settings import MAX_STACKED_STATES, DesignSettings, ModelSettings
from dust_ros.project.live_settings import ControlSettings, ExcitationSettings
from dust_ros.project.recording_settings import RecordingSettings
from dust_ros.project.schema import (
    JsonSchema,
    Nested,
    Place,
    either,
    is_list,
    key,
    list_of,
    number,
    read_section,
    section_schema,
    text,
)
from dust_ros.project.signals import Input, Signal, State
from dust_ros.project.task import Task
from dust_ros.project.tracking_settings import SetPoint, TrackingSettings
from dust_ros.system import Lags


class _Signals(Nested):
    """A list of signals, in which a bare name stands for ``{name: ...}``."""

    @property
    def schema(self) -> JsonSchema:
        """That of a list of names and sections."""
        return list_of(either({**text.schema, "type": "string"}, section_schema(self.cls)), 1, MAX_STACKED_STATES)

    def __call__(self, raw: Any, place: Place) -> Any:
        if not is_list(raw) or not 0 < len(raw) <= MAX_STACKED_STATES:
            raise place.error(f"must be a list of 1 to {MAX_STACKED_STATES} signals")
        return super().__call__([{"name": item} if isinstance(item, str) else item for item in raw], place)


@dataclass(frozen=True, eq=False)
class Project:
    """Validated settings. Make one with :meth:`from_dict` or :func:`dust_ros.load_project`."""

    period: float = key(number(1e-6, 1e6), "Seconds between control steps.")
    states: tuple[State, ...] = key(_Signals(State, many=True), "The measured signals.")
    inputs: tuple[Input, ...] = key(_Signals(Input, many=True), "The commanded signals.")
    task: Task = key(Nested(Task), "What the robot must do.")
    recording: RecordingSettings = key(Nested(RecordingSettings), "How to read data.", RecordingSettings())
    excitation: ExcitationSettings = key(Nested(ExcitationSettings), "The logger's experiment.", ExcitationSettings())
    model: ModelSettings = key(Nested(ModelSettings), "What is estimated.", ModelSettings())
    design: DesignSettings = key(Nested(DesignSettings), "How the law is found.", DesignSettings())
    control: ControlSettings = key(Nested(ControlSettings), "The nodes' guards.", ControlSettings())
    _json: str = dataclasses.field(default="{}", repr=False)
    tracking: TrackingSettings | None = key(
        Nested(TrackingSettings), "After the horizon, follow set points with integral action.", None
    )

    @classmethod
    def from_dict(cls, settings: Mapping[str, Any]) -> "Project":
        """Validate a mapping with the keys of the project file. Arrays may stand for lists."""
        project = read_section(cls, settings, Place())
        return dataclasses.replace(project, _json=json.dumps(_plain(settings)))

    def to_dict(self) -> dict[str, Any]:
        """The settings as they were given, in plain JSON values."""
        return json.loads(self._json)

    def updated(self, changes: Mapping[str, Any]) -> "Project":
        """A copy with other values at dotted keys, as in ``{"task.target.mean": [1, 0]}``.

        A number selects from a list (``inputs.0.limits``), and None restores a key's default.
        """
        settings = self.to_dict()
        for path, value in changes.items():
            *parents, last = (int(part) if part.isdecimal() else part for part in path.split("."))
            node: Any = settings
            try:
                for part in parents:
                    child = node[part] if isinstance(part, int) else node.get(part)
                    if not isinstance(child, dict | list):
                        child = node[part] = {"name": child} if isinstance(part, int) else {}
                    node = child
                node[last] = copy.deepcopy(value)  # or a later change within it would alter the caller's own
            except (LookupError, TypeError, AttributeError):
                raise InputError(f"The project has no '{path}' to change.") from None
        return Project.from_dict(settings)

    def check(self, place: Place) -> None:
        names = [signal.name for signal in self.signals]
        for name in names:
            if names.count(name) > 1:
                raise place.error(f"has two signals named '{name}'. Give each its own name")
        size = self.least_lags.size(len(self.states), len(self.inputs))
        if size > MAX_STACKED_STATES:
            raise place.at("model").error(
                f"makes a stacked state of {size} values, and the limit is {MAX_STACKED_STATES}. "
                "Use fewer lags or signals"
            )
        if self.tracking:
            self._check_tracking(place.at("tracking"))

    def _check_tracking(self, place: Place) -> None:
        if self.design.method != "certified":
            raise place.error(f"needs design.method certified, not {self.design.method}")
        if not len(self.task.target.aimed):
            raise place.error("needs a mean in task.target, to hold the robot at")
        for position, set_point in enumerate(self.set_points):
            own = place.at("set_points").at(position)
            index = self.state_names.index(set_point.state)
            low, high = self.states[index].limits
            if index not in self.task.target.aimed:
                raise own.error(f"needs a mean for {set_point.state} in task.target, to begin at and to return to")
            if not low < set_point.range[0] < set_point.range[1] < high:
                raise own.at("range").error(
                    f"must lie strictly within the limits of {set_point.state}, [{low:g}, {high:g}], since violating "
                    "a limit stops the robot"
                )

    @property
    def set_points(self) -> tuple[SetPoint, ...]:
        """The entries of ``tracking.set_points``; none without tracking."""
        return self.tracking.set_points if self.tracking else ()

    @property
    def least_lags(self) -> Lags:
        """The fewest lags that a law may have. Under a rate limit it must know its last command."""
        limits_rates = bool(np.isfinite(self.input_steps).any())
        return Lags(self.model.state_lags or 0, max(self.model.input_lags or 0, int(limits_rates)))

    @property
    def sets_extrapolation(self) -> bool:
        """Whether the user gave ``design.extrapolation``, and so vouches for the robot beyond the data."""
        return (self.to_dict().get("design") or {}).get("extrapolation") is not None

    @property
    def signals(self) -> tuple[Signal, ...]:
        """The states, then the inputs."""
        return (*self.states, *self.inputs)

    @property
    def state_names(self) -> tuple[str, ...]:
        return tuple(state.name for state in self.states)

    @property
    def input_names(self) -> tuple[str, ...]:
        return tuple(signal.name for signal in self.inputs)

    @property
    def state_limits(self) -> Array:
        """The lower limits above the upper, ``(2, n)``; infinite where there is none."""
        return np.array([state.limits for state in self.states]).T

    @property
    def input_limits(self) -> Array:
        """The lower limits above the upper, ``(2, m)``; infinite where there is none."""
        return np.array([signal.limits for signal in self.inputs]).T

    @property
    def input_steps(self) -> Array:
        """The most that each input may change in one period, ``(m,)``; infinite where its rate has no limit."""
        return np.array([signal.max_rate for signal in self.inputs]) * self.period

    @property
    def state_timeout(self) -> float:
        return self.control.state_timeout or 3 * self.period

    @property
    def safe_command(self) -> Array:
        """Each input's ``safe``. That of a position depends on the pose: see :meth:`resting_command`."""
        return np.array([signal.safe for signal in self.inputs])

    @property
    def positions(self) -> dict[int, int]:
        """For each input that is a position, the index of its state."""
        return {j: self.state_names.index(s.position_of) for j, s in enumerate(self.inputs) if s.position_of}

    def resting_command(self, state: Array) -> Array:
        """The command that leaves a robot alone: the pose for each position, and ``safe`` for the others."""
        command = self.safe_command
        for j, i in self.positions.items():
            command[j] = state[i]
        return command


def project_schema() -> JsonSchema:
    """The JSON Schema of the project file, from the declarations that the loader reads it by."""
    head = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "dust_ros project"}
    return head | section_schema(Project)


def _plain(value: Any) -> Any:
    """Valid settings as JSON values. Only an open limit can be infinite, and null means the same."""
    if isinstance(value, Mapping):
        return {name: _plain(item) for name, item in value.items()}
    if is_list(value):
        return [_plain(item) for item in value]
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, np.bool_ | np.integer):
        return value.item()
    return float(value) if np.isfinite(float(value)) else None
