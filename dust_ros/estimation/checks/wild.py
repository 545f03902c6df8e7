"""Checks that setting samples aside did not hide real noise."""

from collections.abc import Sequence

import numpy as np

from dust_ros.arrays import Array
from dust_ros.estimation.checks import Check
from dust_ros.estimation.lags import floored
from dust_ros.estimation.model import Model
from dust_ros.estimation.regression import build_regression
from dust_ros.estimation.uncertainty import Allowance
from dust_ros.estimation.wild import WILD, WildSample
from dust_ros.project import Project
from dust_ros.recordings.episode import Episode, Recording

RARE = 0.01
"""The largest share of samples that may be set aside."""
JUMP = 30.0
"""A lasting disturbance of more standard deviations than this is a reset or a collision, and not noise."""


def check_wild(model: Model, project: Project, episodes: Sequence[Episode], wild: Sequence[WildSample]) -> Check:
    """Wild samples must be rare, and those that really moved the robot count as noise.

    A sensor's glitch is gone at the next sample. A disturbance lasts: the next sample follows from it.
    """
    if not wild:
        return Check("wild samples", True, "No wild samples were set aside.")
    total = sum(len(episode) for episode in episodes)
    whitener = np.linalg.inv(np.linalg.cholesky(floored(model.noise, model.data.resolution)))
    lasting = [e for s in wild if (e := _disturbance(model, episodes[s.episode], s.row, whitener)) is not None]
    jolts = [error for error in lasting if np.linalg.norm(whitener @ error) <= JUMP]
    jumps = len(lasting) - len(jolts)
    names = ", ".join(project.states[index].name for index in sorted({sample.state for sample in wild}))
    finding = f"{len(wild)} of {total} samples ({len(wild) / total:.2%}) were set aside as wild, in {names}."
    if jolts:
        finding += f" {len(jolts)} of them moved the robot, and count towards the noise bound."
    if jumps:
        finding += f" {jumps} of them were lasting jumps, such as resets, which the certificate does not cover."
    return Check(
        "wild samples",
        len(wild) <= max(1, RARE * total) and jumps <= 2 + total / 5000,
        finding,
        "That is more than rare, so they may be the robot's real noise. Mend the sensor or remove the disturbance, "
        "and save each run as its own recording.",
        Allowance(extra_noise=sum(np.outer(error, error) for error in jolts) / model.samples),
    )


def check_command_spikes(model: Model, project: Project, recording: Recording) -> Check:
    """A few commands far beyond the rest decide the fit alone, so nothing shows if the robot followed them."""
    kept = np.quantile(model.data.regressors[:, : len(project.inputs)], [0.01, 0.99], axis=0)
    for index, value in recording.command_spikes:
        signal, usual = project.inputs[index], kept[:, index]
        if abs(value - usual.mean()) > WILD / 2 * np.ptp(usual):
            return Check(
                "command spikes",
                False,
                f"The command {signal.name} reached {signal.amount(value)}, far beyond the {usual.min():.4g} to "
                f"{usual.max():.4g} that the model describes.",
                "A robot is unlikely to follow such commands. Limit what is sent to it, and record again.",
            )
    return Check("command spikes", True, "No command lies far beyond those that the model describes.")


def _disturbance(model: Model, episode: Episode, row: int, whitener: Array) -> Array | None:
    """The prediction error of a sample if the next one shows that it was real."""
    first = row - 1 - max(model.lags)
    if first < 0:
        return None
    window = Episode(episode.states[first : row + 2], episode.inputs[first : row + 2])
    errors = model.errors(build_regression([window], model.lags, model.data.offset))
    if len(errors) < 2:
        return None
    n = len(whitener)
    if_glitch = errors[1] + model.system.A[:n, :n] @ errors[0]
    sizes = np.linalg.norm(np.array([errors[1], if_glitch]) @ whitener.T, axis=1)
    return errors[0] if sizes[1] ** 2 > sizes[0] ** 2 + 4 else None
