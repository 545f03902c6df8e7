"""The project as a whole: the top level of the project file."""

import copy
import dataclasses
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dust_ros.aliases import keyword_aliases
from dust_ros.arrays import Array
from dust_ros.errors import InputError
from dust_ros.project.design_settings import MAX_STACKED_STATES, DesignSettings, ModelSettings
from dust_ros.project.json_schema import JsonSchema, either, list_of
from dust_ros.project.live_settings import STALE_AFTER_PERIODS, ControlSettings, ExcitationSettings
from dust_ros.project.recording_settings import RecordingSettings
from dust_ros.project.schema import KeyContext, Nested, is_list, key, read_section, section_schema
from dust_ros.project.signals import Input, State
from dust_ros.project.task import Task
from dust_ros.project.tracking_settings import SetPoint, TrackingSettings
from dust_ros.project.value_readers import number, text
from dust_ros.system import Lags

SHORTEST_PERIOD = 1e-6
LONGEST_PERIOD = 1e6
"""In seconds. These ends are far beyond any robot's period, so they refuse only mistakes."""


class _SignalList(Nested):
    """The reader of a list of signals, in which a bare name stands for ``{name: ...}``."""

    @property
    def schema(self) -> JsonSchema:
        """The schema of a list of names and sections."""
        bare_name = {**text.schema, "type": "string"}
        return list_of(either(bare_name, section_schema(self.cls)), 1, MAX_STACKED_STATES)

    def __call__(self, raw: Any, context: KeyContext) -> Any:
        if not is_list(raw) or not 0 < len(raw) <= MAX_STACKED_STATES:
            raise context.error(f"must be a list of 1 to {MAX_STACKED_STATES} signals")
        sections = [{"name": item} if isinstance(item, str) else item for item in raw]
        return super().__call__(sections, context)


@dataclass(frozen=True, eq=False)
class Project:
    """A robot's signals, its task and all settings, as the project file gives them.

    Make one with :meth:`from_dict` or :func:`dust_ros.load_project`, which validate it, and change it with
    :meth:`updated`. Shapes are for n states and m inputs.

    Attributes:
        period: Seconds between control steps.
        states: The n measured signals, in the order that every array of states has.
        inputs: The m commanded signals, in the order that every array of commands has.
        task: Where the robot starts, where it must go, and at what cost.
        recording: How bags and tables are read.
        excitation: The experiment that the logger node runs.
        model: What the model may contain.
        design: How the law is found, and at what risk.
        control: When the nodes stop the robot, and what the controller may run.
        tracking: The set points to follow after the horizon. None if the law only holds the target.
    """

    period: float = key(number(SHORTEST_PERIOD, LONGEST_PERIOD), "Seconds between control steps.")
    states: tuple[State, ...] = key(_SignalList(State, many=True), "The measured signals. An entry may be just a name.")
    inputs: tuple[Input, ...] = key(
        _SignalList(Input, many=True), "The commanded signals. An entry may be just a name."
    )
    task: Task = key(Nested(Task), "What the robot must do.")
    recording: RecordingSettings = key(
        Nested(RecordingSettings), "How bags and tables are read.", default=RecordingSettings()
    )
    excitation: ExcitationSettings = key(
        Nested(ExcitationSettings),
        "The experiment that the logger node runs to record data.",
        default=ExcitationSettings(),
    )
    model: ModelSettings = key(
        Nested(ModelSettings), "What the model that is fitted to the data may contain.", default=ModelSettings()
    )
    design: DesignSettings = key(
        Nested(DesignSettings), "How the law is found, and at what risk.", default=DesignSettings()
    )
    control: ControlSettings = key(
        Nested(ControlSettings),
        "When the nodes stop the robot, and what the controller may run.",
        default=ControlSettings(),
    )
    # The settings as they were given. Keys that are newer than release 0.1.0 come after it, to keep its position.
    _json: str = dataclasses.field(default="{}", repr=False)
    tracking: TrackingSettings | None = key(
        Nested(TrackingSettings), "After the horizon, follow set points with integral action.", default=None
    )

    @classmethod
    def from_dict(cls, settings: Mapping[str, Any]) -> "Project":
        """Validate settings that are given in Python.

        Args:
            settings: A mapping with the keys of the project file. Tuples and arrays may stand for lists.

        Returns:
            The project.

        Raises:
            InputError: If a key is unknown, missing or wrong. The message names it.
        """
        project = read_section(cls, settings, KeyContext())
        return dataclasses.replace(project, _json=json.dumps(_as_json_values(settings)))

    def to_dict(self) -> dict[str, Any]:
        """Give the settings as they were given, without the defaults.

        Returns:
            A new mapping of plain JSON values, which :meth:`from_dict` takes.
        """
        return json.loads(self._json)

    def updated(self, changes: Mapping[str, Any]) -> "Project":
        """Make a copy with some settings changed.

        Args:
            changes: New values by their dotted keys, as in ``{"task.target.mean": [1, 0]}``. A number selects from a
                list, as in ``inputs.0.limits``. The value None restores a key's default.

        Returns:
            The changed project.

        Raises:
            InputError: If a key leads nowhere, or the changed project is not valid.
        """
        settings = self.to_dict()
        for path, value in changes.items():
            parts = [int(part) if part.isdecimal() else part for part in path.split(".")]
            try:
                # The value is copied, or a later change within it would alter the caller's own.
                _set_nested(settings, parts, copy.deepcopy(value))
            except (LookupError, TypeError, AttributeError):
                raise InputError(f"The project has no '{path}' to change.") from None
        return Project.from_dict(settings)

    @keyword_aliases(place="context")
    def check(self, context: KeyContext) -> None:
        """Refuse sections that do not fit together. :meth:`from_dict` calls this.

        Args:
            context: Where the project stands in its file, for messages.

        Raises:
            InputError: If two signals share a name, the stacked state is too large, or tracking does not fit the task.
        """
        names = [signal.name for signal in self.signals]
        for name in names:
            if names.count(name) > 1:
                raise context.error(f"has two signals named '{name}'. Give each its own name")
        size = self.least_lags.size(len(self.states), len(self.inputs))
        if size > MAX_STACKED_STATES:
            raise context.at("model").error(
                f"makes a stacked state of {size} values, and the limit is {MAX_STACKED_STATES}. "
                "Use fewer lags or signals"
            )
        if self.tracking:
            self._check_tracking(context.at("tracking"))

    def _check_tracking(self, context: KeyContext) -> None:
        if self.design.method != "certified":
            raise context.error(f"needs design.method certified, not {self.design.method}")
        if not len(self.task.target.aimed):
            raise context.error("needs a mean in task.target, to hold the robot at")
        for position, set_point in enumerate(self.set_points):
            entry = context.at("set_points").at(position)
            index = self.state_names.index(set_point.state)
            if index not in self.task.target.aimed:
                raise entry.error(f"needs a mean for {set_point.state} in task.target, to begin at and to return to")
            low, high = self.states[index].limits
            if not low < set_point.range[0] < set_point.range[1] < high:
                raise entry.at("range").error(
                    f"must lie strictly within the limits of {set_point.state}, [{low:g}, {high:g}], since violating "
                    "a limit stops the robot"
                )

    @property
    def signals(self) -> tuple[State | Input, ...]:
        """The states, then the inputs."""
        return (*self.states, *self.inputs)

    @property
    def state_names(self) -> tuple[str, ...]:
        """The names of the states, in order."""
        return tuple(state.name for state in self.states)

    @property
    def input_names(self) -> tuple[str, ...]:
        """The names of the inputs, in order."""
        return tuple(signal.name for signal in self.inputs)

    @property
    def state_limits(self) -> Array:
        """A row of lower limits and a row of upper limits, ``(2, n)``. They are infinite where there is none."""
        return np.array([state.limits for state in self.states]).T

    @property
    def input_limits(self) -> Array:
        """A row of lower limits and a row of upper limits, ``(2, m)``. They are infinite where there is none."""
        return np.array([signal.limits for signal in self.inputs]).T

    @property
    def state_steps(self) -> Array:
        """The most that each state may change in one period, ``(n,)``. It is infinite without a ``max_rate``."""
        return np.array([state.max_rate for state in self.states]) * self.period

    @property
    def input_steps(self) -> Array:
        """The most that each input may change in one period, ``(m,)``. It is infinite without a ``max_rate``."""
        return np.array([signal.max_rate for signal in self.inputs]) * self.period

    @property
    def least_lags(self) -> Lags:
        """The fewest lags that a law may have. Under a rate limit it must know the signal's last value."""
        state_lags = self.model.state_lags or 0
        input_lags = self.model.input_lags or 0
        if np.isfinite(self.input_steps).any():
            input_lags = max(input_lags, 1)
        if np.isfinite(self.state_steps).any():
            state_lags = max(state_lags, 1)
        return Lags(state_lags, input_lags)

    @property
    def set_points(self) -> tuple[SetPoint, ...]:
        """The entries of ``tracking.set_points``. There are none without tracking."""
        return self.tracking.set_points if self.tracking else ()

    @property
    def twists(self) -> list[list[str]]:
        """For each topic that carries set points in a twist, the names of the states that follow them."""
        by_topic: dict[str | None, list[str]] = {}
        for entry in self.set_points:
            if entry.is_in_a_twist:
                by_topic.setdefault(entry.topic, []).append(entry.state)
        return list(by_topic.values())

    @property
    def sets_extrapolation(self) -> bool:
        """Whether the user gave ``design.extrapolation``, and so vouches for the robot beyond the data."""
        design = self.to_dict().get("design") or {}
        return design.get("extrapolation") is not None

    def extrapolation_of(self, name: str) -> float | None:
        """Look up how far beyond the data the user vouches for a signal.

        Args:
            name: That of a state or an input.

        Returns:
            Its reach in ``design.extrapolation``, or None if that was not set for it.
        """
        reaches = self.design.extrapolation
        if isinstance(reaches, dict):
            return reaches.get(name)
        return reaches if self.sets_extrapolation else None

    @property
    def state_timeout(self) -> float:
        """Seconds after which a reading is stale: ``control.state_timeout``, or its default."""
        return self.control.state_timeout or STALE_AFTER_PERIODS * self.period

    @property
    def safe_command(self) -> Array:
        """Each input's ``safe``, ``(m,)``. That of a position depends on the pose: see :meth:`resting_command`."""
        return np.array([signal.safe for signal in self.inputs])

    @property
    def positions(self) -> dict[int, int]:
        """The index of each input that has a ``position_of``, and the index of the state that it names."""
        return {
            index: self.state_names.index(signal.position_of)
            for index, signal in enumerate(self.inputs)
            if signal.position_of
        }

    def resting_command(self, state: Array) -> Array:
        """Give the command that leaves the robot alone.

        Args:
            state: The robot's state, ``(n,)``. A stacked state will do, since it begins with that.

        Returns:
            The present position for each input that commands one, and ``safe`` for the others, ``(m,)``.
        """
        command = self.safe_command
        for input_index, state_index in self.positions.items():
            command[input_index] = state[state_index]
        return command


def project_schema() -> JsonSchema:
    """Describe the project file for editors, from the same declarations that the loader reads it by.

    Returns:
        Its JSON Schema, in draft 7.
    """
    head = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "dust_ros project"}
    return head | section_schema(Project)


def _set_nested(settings: dict[str, Any], parts: list[str | int], value: Any) -> None:
    """Set ``settings[parts[0]][parts[1]]...`` to a value, and make the sections on the way that are not written out."""
    parent: Any = settings
    for part in parts[:-1]:
        if isinstance(part, int):
            if not isinstance(parent[part], dict | list):
                parent[part] = {"name": parent[part]}  # a signal that was given by its bare name
        elif not isinstance(parent.get(part), dict | list):
            parent[part] = {}
        parent = parent[part]
    parent[parts[-1]] = value


def _as_json_values(value: Any) -> Any:
    """Valid settings in the types of JSON. Where a number need not be finite, null means the same."""
    if isinstance(value, Mapping):
        return {name: _as_json_values(item) for name, item in value.items()}
    if is_list(value):
        return [_as_json_values(item) for item in value]
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, np.bool_ | np.integer):
        return value.item()
    return float(value) if math.isfinite(float(value)) else None
