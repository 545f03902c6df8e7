"""The whole estimation: from episodes to a checked model and its uncertainty."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from dust_ros.aliases import keyword_aliases
from dust_ros.arrays import Array
from dust_ros.errors import DataError
from dust_ros.estimation.checks import OUTLIER_CHECK, Check
from dust_ros.estimation.checks.bandwidth import check_bandwidth
from dust_ros.estimation.checks.constancy import check_constancy
from dust_ros.estimation.checks.prediction import HeldOut, check_prediction, predict_held_out
from dust_ros.estimation.checks.recorded_commands import check_command_spikes, check_followed
from dust_ros.estimation.checks.set_aside import check_outliers
from dust_ros.estimation.checks.timing import check_timing
from dust_ros.estimation.duplicates import without_duplicates
from dust_ros.estimation.identifiability import require_excitation, require_samples
from dust_ros.estimation.lags import choose_lags, widest_lags
from dust_ros.estimation.model import Model, fit_model
from dust_ros.estimation.noise_traits import NoiseTraits, noise_traits
from dust_ros.estimation.outliers import Outlier, screen
from dust_ros.estimation.regression import Regression, build_regression
from dust_ros.estimation.search import choose_design_model, choose_full_model
from dust_ros.estimation.uncertainty import UncertaintySet, confidence_set
from dust_ros.project import Project
from dust_ros.recordings.after_command import moved_episode
from dust_ros.recordings.angles import unwrapped
from dust_ros.recordings.changes import change_warnings, since_the_last_change
from dust_ros.recordings.episode import Episode, Recording
from dust_ros.recordings.sampling import LARGEST_VALUE
from dust_ros.system import Lags

Data: TypeAlias = Recording | Episode | Sequence[Episode]
"""What :func:`estimate` takes as data."""
_FROM_THE_MODEL: Any = None
"""The default of the fields that release 0.1.0 lacked. The linear model then stands for the richer ones."""


@keyword_aliases(wild="outliers")
@dataclass(frozen=True, eq=False)
class Estimate:
    """What the data say about the plant, and how far they can be trusted.

    :func:`estimate` makes one, and ``design`` takes it in place of data, for any task on the same signals.

    Attributes:
        recording: The data.
        outliers: The samples of the recording that were set aside.
        model: A linear model with few lags, for the robust programs and the paper's methods.
        checks: The checks, judged against the task of the project that the estimate was made for.
        full_model: The model that predicts best, with deep lags and terms. The plausible robots come from it.
        design_model: The best model that the project's ``model`` section allows. It shapes the law.
        noise: The traits of the full model's residuals.
        glitches: The errors ``(count, n)`` of a sensor whose glitches recur, in the states' units.
        held_out: The full model's predictions of data that it was not fitted to; None if the data are too short.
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
            vars(self).update(  # since the class is frozen
                full_model=self.model,
                design_model=self.model,
                noise=noise_traits(self.model),
                glitches=np.zeros((0, self.model.data.states)),
            )

    @property
    def wild(self) -> tuple[Outlier, ...]:
        """The name that ``outliers`` had in release 0.1.0."""
        return self.outliers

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
        """What was dropped from the data, short of a failed check, and which checks could not run."""
        warnings = list(self.recording.warnings)
        if self.outliers:
            warnings += [str(check) for check in self.checks if check.name == OUTLIER_CHECK and check.passed]
        skipped = [check for check in self.checks if not check.could_run]
        warnings += [f"The check '{check.title}' could not run. {check}" for check in skipped]
        return tuple(warnings)

    @keyword_aliases(repeats="data_multiple")
    def plants(self, risk: float, *, data_multiple: float = 1.0) -> UncertaintySet:
        """The linear plants that the data leave possible, about ``model``.

        Args:
            risk: The chance that the true plant is not among them. If the experiment could have stopped at several
                lengths, depending on its data, those share the risk.
            data_multiple: Gives the set to expect from that many times as much such data.

        Returns:
            The confidence set of the coefficients, with a bound on the noise.
        """
        return confidence_set(self.model, risk / self.recording.ends, data_multiple=data_multiple)

    def for_task(self, project: Project) -> "Estimate":
        """The same estimate, with its checks judged against another project's task.

        Args:
            project: One with the same signals and period.

        Returns:
            The estimate for it. The models are fitted anew only if it limits a rate, and they lack the past value
            that this needs.

        Raises:
            DataError: If the data cannot determine those new models.
        """
        for_rates = Lags(int(np.isfinite(project.state_steps).any()), int(np.isfinite(project.input_steps).any()))
        if any(model.lags.covering(for_rates) != model.lags for model in (self.model, self.design_model)):
            return estimate(project, self.recording)
        prediction = check_prediction(self.held_out, project)  # the only check that depends on the task
        checks = tuple(prediction if check.name == prediction.name else check for check in self.checks)
        return dataclasses.replace(self, checks=checks)


def estimate(project: Project, data: Data) -> Estimate:
    """Identify the robot: set outliers aside, choose the lags and the terms, fit the models and check the data.

    Args:
        project: The signals, the ``model`` section, and the task against which the checks are judged.
        data: A recording, an episode or a sequence of episodes. They have a row for each period, and a column for
            each of the project's states and inputs, in its units.

    Returns:
        The estimate. A check that fails does not raise, but is listed in its ``failures``.

    Raises:
        DataError: If the data do not match the project's signals, or cannot determine a model.
    """
    recording = since_the_last_change(_as_recording(project, data))
    try:
        return _estimate(project, recording)
    except DataError as error:
        raise DataError(" ".join([str(error), *change_warnings(recording)])) from None


def _estimate(project: Project, recording: Recording) -> Estimate:
    recorded, copies = without_duplicates([_without_markers(episode) for episode in recording.episodes])
    if copies:
        warning = f"{copies} samples are copies of others in the data, and count only once."
        recording = dataclasses.replace(recording, warnings=(*recording.warnings, warning))
    offset = project.model.offset
    _require_identifiable(build_regression(recorded, project.least_lags, offset), project)

    screening = screen(recorded, widest_lags(recorded, project.least_lags), offset)
    episodes = screening.episodes
    small_model = _fit_small_model(episodes, project)
    full_model = choose_full_model(episodes, project)
    held_out = predict_held_out(full_model)
    checks = (
        check_timing(recording.episodes, project),
        check_outliers(screening, project),
        check_bandwidth(full_model, project),
        check_followed(full_model, project),
        check_command_spikes(full_model, project, recording),
        check_constancy(full_model, project),
        check_prediction(held_out, project),
    )
    return Estimate(
        recording=recording,
        outliers=screening.outliers,
        model=small_model,
        checks=checks,
        full_model=full_model,
        design_model=choose_design_model(episodes, project, full_model),
        noise=noise_traits(full_model),
        glitches=screening.glitches,
        held_out=held_out,
    )


def _fit_small_model(episodes: Sequence[Episode], project: Project) -> Model:
    offset = project.model.offset
    widest = build_regression(episodes, widest_lags(episodes, project.least_lags), offset)
    data = build_regression(episodes, choose_lags(widest, project), offset)
    _require_identifiable(data, project)
    return fit_model(data)


def _require_identifiable(data: Regression, project: Project) -> None:
    require_samples(data, project)
    require_excitation(data, project)


def _without_markers(episode: Episode) -> Episode:
    """The episode with NaN for each value that is a marker for "no value"."""
    states = np.where(np.abs(episode.states) < LARGEST_VALUE, episode.states, np.nan)
    inputs = np.where(np.abs(episode.inputs) < LARGEST_VALUE, episode.inputs, np.nan)
    return Episode(states, inputs)


def _as_recording(project: Project, data: Data) -> Recording:
    """Check the data's shape, and do to arrays what the readers have done to files already."""
    if not isinstance(data, Recording):
        given = tuple(data) if isinstance(data, Sequence) else (data,)
        if not all(isinstance(episode, Episode) for episode in given):
            raise DataError("The data must be a Recording or episodes. Wrap arrays as Episode(states, inputs).")
        data = Recording(given)
    if not data.episodes:
        raise DataError("Too few samples: there are no episodes.")
    for episode in data.episodes:
        _require_columns("states", episode.states, project.state_names)
        _require_columns("inputs", episode.inputs, project.input_names)
    if any(state.after_command for state in project.states):
        data = dataclasses.replace(data, episodes=tuple(moved_episode(episode, project) for episode in data.episodes))
    if any(state.angle for state in project.states):
        data = dataclasses.replace(data, episodes=tuple(unwrapped(episode, project) for episode in data.episodes))
    return data


def _require_columns(kind: str, values: Array, names: Sequence[str]) -> None:
    if values.shape[1] != len(names):
        raise DataError(
            f"The episode's {kind} have the shape {values.shape}, but the project needs "
            f"{len(names)} column(s), for {', '.join(names)}."
        )
