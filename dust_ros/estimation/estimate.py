"""The whole estimation: from episodes to a checked model and its uncertainty."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from dust_ros.arrays import Array
from dust_ros.errors import DataError
from dust_ros.estimation.checks import Check
from dust_ros.estimation.checks.noise import check_gaussian, check_steadiness, check_whiteness
from dust_ros.estimation.checks.prediction import check_prediction
from dust_ros.estimation.checks.structure import (
    check_commands,
    check_constancy,
    check_linearity,
    check_memory,
)
from dust_ros.estimation.checks.wild import check_command_spikes, check_wild
from dust_ros.estimation.excitation import require_excitation, require_samples
from dust_ros.estimation.lags import choose_lags, widest_lags
from dust_ros.estimation.model import Model, fit_model
from dust_ros.estimation.regression import build_regression
from dust_ros.estimation.repeats import without_repeats
from dust_ros.estimation.uncertainty import Allowance, UncertaintySet, confidence_set
from dust_ros.estimation.wild import WildSample, blank, set_aside, spikes
from dust_ros.project import Project
from dust_ros.recordings.episode import Episode, Recording
from dust_ros.system import Lags

Data: TypeAlias = Recording | Episode | Sequence[Episode]
LARGEST_SAMPLE = 1e100
"""Anything larger is a marker for "no value", and would overflow when squared."""


@dataclass(frozen=True, eq=False)
class Estimate:
    """What the data say about the plant, and how far they can be trusted."""

    recording: Recording
    wild: tuple[WildSample, ...]  # the samples of the recording that were set aside
    model: Model
    checks: tuple[Check, ...]

    def plants(self, risk: float, *, repeats: float = 1.0) -> UncertaintySet:
        """The plants that are possible at a risk, widened for what the checks found and for stopping on the data."""
        allowance = Allowance.combined(check.allowance for check in self.checks)
        return confidence_set(self.model, risk / self.recording.ends, allowance, repeats=repeats)

    @property
    def failures(self) -> tuple[str, ...]:
        """The reason and the remedy of each check that failed."""
        return tuple(str(check) for check in self.checks if not check.passed)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What was dropped from the data, short of a failed check."""
        wild = [str(c) for c in self.checks if self.wild and c.name == "wild samples" and c.passed]
        return (*self.recording.warnings, *wild)


def estimate(project: Project, data: Data) -> Estimate:
    """Set wild samples aside, choose the lags, fit the model and check its assumptions.

    Raises :class:`DataError` if the data cannot determine a model. A check that fails does not raise.
    """
    recording, settings = _as_recording(project, data), project.model
    recorded = [Episode(_known(episode.states), _known(episode.inputs)) for episode in recording.episodes]
    recorded, repeated = without_repeats(recorded)
    if repeated:
        warning = f"{repeated} samples are copies of others in the data, and count only once."
        recording = dataclasses.replace(recording, warnings=(*recording.warnings, warning))
    least = Lags(settings.state_lags or 0, settings.input_lags or 0)
    smallest = build_regression(recorded, least, settings.offset)
    require_samples(smallest, project)
    require_excitation(smallest, project)

    # The widest model judges first, so that a sample is not called wild for a lag that is missing.
    obvious = spikes(recorded)
    episodes = blank(recorded, obvious)
    widest = build_regression(episodes, widest_lags(episodes, least), settings.offset)
    episodes, widest, wild = set_aside(episodes, widest)
    regression = build_regression(episodes, choose_lags(widest, settings), settings.offset)
    episodes, regression, more = set_aside(episodes, regression)
    wild = [*obvious, *wild, *more]
    if more:
        widest = build_regression(episodes, widest.lags, settings.offset)
    require_samples(regression, project)
    require_excitation(regression, project)

    model = fit_model(regression)
    checks = (
        check_wild(model, project, recorded, wild),
        check_memory(model, widest),
        check_commands(model, project),
        check_command_spikes(model, project, recording),
        check_linearity(model, project),
        check_constancy(model),
        check_whiteness(model, project),
        check_gaussian(model, project),
        check_steadiness(model, project),
        check_prediction(model, project),
    )
    return Estimate(recording, tuple(wild), model, checks)


def _known(values: Array) -> Array:
    return np.where(np.abs(values) < LARGEST_SAMPLE, values, np.nan)


def _as_recording(project: Project, data: Data) -> Recording:
    if not isinstance(data, Recording):
        episodes = tuple(data) if isinstance(data, Sequence) else (data,)
        if not all(isinstance(episode, Episode) for episode in episodes):
            raise DataError("The data must be a Recording or episodes. Wrap arrays as Episode(states, inputs).")
        data = Recording(episodes)
    if not data.episodes:
        raise DataError("Too few samples: there are no episodes.")
    for episode in data.episodes:
        for kind, values, names in (
            ("states", episode.states, project.state_names),
            ("inputs", episode.inputs, project.input_names),
        ):
            if values.shape[1] != len(names):
                raise DataError(
                    f"The episode's {kind} have the shape {values.shape}, but the project needs "
                    f"{len(names)} column(s), for {', '.join(names)}."
                )
    return data
