"""The whole estimation: from episodes to a checked model and its uncertainty."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from dust_ros.aliases import keyword_aliases
from dust_ros.arrays import Array
from dust_ros.errors import DataError
from dust_ros.estimation.checks import Check
from dust_ros.estimation.checks.constancy import check_constancy
from dust_ros.estimation.checks.prediction import HeldOut, check_prediction, held_out
from dust_ros.estimation.checks.recorded_commands import check_bandwidth, check_command_spikes, check_followed
from dust_ros.estimation.checks.set_aside import check_outliers
from dust_ros.estimation.checks.timing import check_timing
from dust_ros.estimation.duplicates import without_duplicates
from dust_ros.estimation.identifiability import require_excitation, require_samples
from dust_ros.estimation.lags import choose_lags, widest_lags
from dust_ros.estimation.model import Model, fit_model
from dust_ros.estimation.noise_traits import NoiseTraits, noise_traits
from dust_ros.estimation.outliers import Outlier, screen
from dust_ros.estimation.regression import build_regression
from dust_ros.estimation.search import choose_design_model, choose_full_model
from dust_ros.estimation.uncertainty import UncertaintySet, confidence_set
from dust_ros.project import Project
from dust_ros.recordings.after_command import moved_episode
from dust_ros.recordings.angles import unwrapped
from dust_ros.recordings.changes import change_warnings, since_the_last_change
from dust_ros.recordings.episode import Episode, Recording

Data: TypeAlias = Recording | Episode | Sequence[Episode]
LARGEST_SAMPLE = 1e100
"""Anything larger is a marker for "no value", and would overflow when squared."""
_FROM_THE_MODEL: Any = None
"""An estimate may be made from a linear model alone, which then stands for the richer ones."""


@keyword_aliases(wild="outliers")
@dataclass(frozen=True, eq=False)
class Estimate:
    """What the data say about the plant, and how far they can be trusted.

    Attributes:
        recording: The data.
        outliers: The samples of the recording that were set aside.
        model: A linear model with few lags, for the robust programs and the paper's methods.
        checks: The checks, judged against the task of the project that the estimate was made for.
        full_model: The model that predicts best, with deep lags and terms. The plausible robots come from it.
        design_model: The best model that the project's ``model`` section allows. It shapes the law.
        noise: The traits of the full model's residuals.
        glitches: The errors ``(count, n)`` of a sensor whose glitches recur.
        held_out: The full model's predictions of data that it was not fitted to.
    """

    recording: Recording
    outliers: tuple[Outlier, ...]
    model: Model
    checks: tuple[Check, ...]
    full_model: Model = _FROM_THE_MODEL
    design_model: Model = _FROM_THE_MODEL
    noise: NoiseTraits = _FROM_THE_MODEL
    glitches: Array = _FROM_THE_MODEL
    held_out: HeldOut | None = None

    def __post_init__(self) -> None:
        if self.full_model is _FROM_THE_MODEL:
            model = self.model
            no_glitches = np.zeros((0, model.data.states))
            vars(self).update(full_model=model, design_model=model, noise=noise_traits(model), glitches=no_glitches)

    @property
    def wild(self) -> tuple[Outlier, ...]:
        """The name that ``outliers`` had in release 0.1.0."""
        return self.outliers

    @keyword_aliases(repeats="data_multiple")
    def plants(self, risk: float, *, data_multiple: float = 1.0) -> UncertaintySet:
        """The linear plants that are possible at a risk, which is divided if the experiment stopped on its data."""
        return confidence_set(self.model, risk / self.recording.ends, data_multiple=data_multiple)

    def for_task(self, project: Project) -> "Estimate":
        """The same estimate, with its checks judged against another project's task.

        It is made anew if that project limits a rate, and the models lack the past input that this needs.
        """
        if np.isfinite(project.input_steps).any() and not (self.model.lags.inputs and self.design_model.lags.inputs):
            return estimate(project, self.recording)
        prediction = check_prediction(self.held_out, project)
        return dataclasses.replace(
            self, checks=tuple(prediction if c.name == prediction.name else c for c in self.checks)
        )

    @property
    def textbook(self) -> bool:
        """Whether the data look like those of a linear plant with white Gaussian noise of one size."""
        return self.noise.textbook and not len(self.glitches)

    @property
    def failures(self) -> tuple[str, ...]:
        """The reason and the remedy of each check that failed."""
        return tuple(str(check) for check in self.checks if not check.passed)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What was dropped from the data, short of a failed check."""
        wild = [str(c) for c in self.checks if self.outliers and c.name == "wild samples" and c.passed]
        return (*self.recording.warnings, *wild)


def estimate(project: Project, data: Data) -> Estimate:
    """Set wild samples aside, choose the lags and the terms, fit the models and check the data.

    Args:
        project: The signals, the ``model`` section, and the task against which the checks are judged.
        data: A recording, an episode or a sequence of episodes.

    Returns:
        The estimate. A check that fails does not raise, but is listed in its ``failures``.

    Raises:
        DataError: If the data cannot determine a model.
    """
    recording = since_the_last_change(_as_recording(project, data))
    try:
        return _estimate(project, recording)
    except DataError as error:
        raise DataError(" ".join([str(error), *change_warnings(recording)])) from None


def _estimate(project: Project, recording: Recording) -> Estimate:
    settings = project.model
    recorded = [Episode(_known(episode.states), _known(episode.inputs)) for episode in recording.episodes]
    recorded, repeated = without_duplicates(recorded)
    if repeated:
        warning = f"{repeated} samples are copies of others in the data, and count only once."
        recording = dataclasses.replace(recording, warnings=(*recording.warnings, warning))
    least = project.least_lags
    smallest = build_regression(recorded, least, settings.offset)
    require_samples(smallest, project)
    require_excitation(smallest, project)

    screening = screen(recorded, widest_lags(recorded, least), settings.offset)
    episodes = screening.episodes
    widest = build_regression(episodes, widest_lags(episodes, least), settings.offset)
    regression = build_regression(episodes, choose_lags(widest, project), settings.offset)
    require_samples(regression, project)
    require_excitation(regression, project)

    full_model = choose_full_model(episodes, project)
    predictions = held_out(full_model)
    checks = (
        check_timing(recording.episodes, project),
        check_outliers(screening, project),
        check_bandwidth(full_model, project),
        check_followed(full_model, project),
        check_command_spikes(full_model, project, recording),
        check_constancy(full_model),
        check_prediction(predictions, project),
    )
    return Estimate(
        recording=recording,
        outliers=screening.outliers,
        model=fit_model(regression),
        checks=checks,
        full_model=full_model,
        design_model=choose_design_model(episodes, project, full_model),
        noise=noise_traits(full_model),
        glitches=screening.glitches,
        held_out=predictions,
    )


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
    if any(state.after_command for state in project.states):
        data = dataclasses.replace(data, episodes=tuple(moved_episode(episode, project) for episode in data.episodes))
    if any(state.angle for state in project.states):  # arrays, unlike files, come with their angles still wrapped
        data = dataclasses.replace(data, episodes=tuple(unwrapped(episode, project) for episode in data.episodes))
    return data
