"""Checks of the recorded commands: that the robot followed them, and that they can fix a model."""

import numpy as np

from dust_ros.arrays import Array
from dust_ros.estimation.checks import Check
from dust_ros.estimation.model import Model
from dust_ros.estimation.outliers import OUTLIER_SIGMAS
from dust_ros.project import Project
from dust_ros.recordings.episode import Recording

WINDOW = 16
"""The steps over which the robot's response to its commands is measured."""
IGNORED_RESPONSE = 0.25
"""A robot that shows less than this share of its usual response ignores its commands."""
CLEAR_SIGMAS = 6.0
"""A window is judged only if the commands' effect in it stands out of the noise by so many standard deviations."""
IGNORED_SHARE = 0.03
"""The share of the judged windows that may look ignored by accident."""
MOST_TONES = 2
"""A sine fixes two coefficients, so up to this many of them leave all but the simplest robot open."""
NARROW_REST = 0.003
"""A command is no more than its sines if they leave less than this share of its variance."""
USEFUL_SIGMAS = 10.0
"""Unless the effect of that rest stands out of the noise by so many standard deviations."""


def check_followed(model: Model, project: Project) -> Check:
    """A disabled motor or a blocked joint shows as windows in which the commands have next to no effect.

    The response in a window is ``1 + <error, effect> / <effect, effect>``, with the effect that the model expects.
    """
    n = len(project.states)
    rows = model.samples // WINDOW * WINDOW
    effects = (model.command_effect(WINDOW) @ model.whitener.T)[:rows].reshape(-1, WINDOW, n)
    effects = effects - effects.mean(axis=1, keepdims=True)
    errors = (model.residuals @ model.whitener.T)[:rows].reshape(-1, WINDOW, n)
    energies = np.sum(effects**2, axis=(1, 2))
    # Friction may hold a robot under weak commands, so those are not judged.
    judged = energies > max(CLEAR_SIGMAS**2, np.median(energies) / 4 if rows else 0.0)
    responses = 1 + np.sum(errors * effects, axis=(1, 2))[judged] / energies[judged]
    ignored = np.flatnonzero(judged)[responses < IGNORED_RESPONSE] * WINDOW
    if len(ignored) <= max(1, IGNORED_SHARE * judged.sum()):
        return Check("commands", True, "No lasting stretch was found in which the robot ignored its commands.")
    return Check(
        "commands",
        False,
        f"The robot did not follow its commands for about {len(ignored) * WINDOW * project.period:.3g} s, first at "
        f"{model.data.step[ignored[0]] * project.period:.3g} s of episode {model.data.episode[ignored[0]] + 1}.",
        "A motor may have been disabled, or a joint blocked. Cut those stretches out, or record again.",
    )


def check_command_spikes(model: Model, project: Project, recording: Recording) -> Check:
    """A few commands far beyond the rest decide the fit alone, so nothing shows if the robot followed them."""
    kept = np.quantile(model.data.regressors[:, : len(project.inputs)], [0.01, 0.99], axis=0)
    for index, value in recording.command_spikes:
        signal = project.inputs[index]
        usual = kept[:, index]
        if abs(value - usual.mean()) > OUTLIER_SIGMAS / 2 * np.ptp(usual):
            return Check(
                "command spikes",
                False,
                f"The command {signal.name} reached {signal.amount(value)}, far beyond the {usual.min():.4g} to "
                f"{usual.max():.4g} that the model describes.",
                "A robot is unlikely to follow such commands. Limit what is sent to it, and record again.",
            )
    return Check("command spikes", True, "No command lies far beyond those that the model describes.")


def check_bandwidth(model: Model, project: Project) -> Check:
    """A command that is one or two sines shows the robot at those frequencies alone.

    Many different robots then fit equally well, and they differ where a feedback law acts.
    """
    data = model.data
    linear = model.without_terms
    for index, signal in enumerate(project.inputs):
        tones: list[float] = []
        rest = 0.0
        for episode in np.unique(data.episode):
            rows = data.episode == episode
            rest += _take_out_tones(data.step[rows], data.history(index, 0)[rows], tones)
            if len(tones) > MOST_TONES:
                break
        columns = [data.lags.column(index, lag, data.states, data.inputs) for lag in range(data.lags.inputs + 1)]
        strength = np.linalg.norm(linear.whitener @ linear.coefficients[:, columns].sum(axis=1))
        if 0 < len(tones) <= MOST_TONES and strength * np.sqrt(rest) < USEFUL_SIGMAS:
            periods = " and ".join(f"{project.period / tone:.3g} s" for tone in tones)
            what = "a single sine, with a period" if len(tones) == 1 else "two sines, with periods"
            return Check(
                "excitation",
                False,
                f"The excitation is too narrow to fix the model: {signal.name} is {what} of {periods}.",
                "That shows nothing of the robot at any other frequency. Record random steps, a PRBS or a chirp.",
            )
    return Check("excitation", True, "No command is a mere sine.")


def _take_out_tones(steps: Array, values: Array, tones: list[float]) -> float:
    """Fit sines to one episode's command, and give the sum of squares that is left.

    New frequencies, in cycles a step, are added to ``tones``. If the command is not sines, that gets too many.
    """
    steps = steps - steps[0]
    rest = values - values.mean()
    total = rest @ rest
    length = steps[-1] + 1
    own: list[float] = []
    while rest @ rest > NARROW_REST * total + 1e-20 * (values @ values):
        filled = np.zeros(length)
        filled[steps] = rest
        power = np.abs(np.fft.rfft(filled, 2 * length)) ** 2
        peak = int(power.argmax())
        if len(own) == MOST_TONES or power[max(peak - 2, 0) : peak + 3].sum() < 0.3 * power.sum():
            tones += [np.nan] * (MOST_TONES + 1)
            break
        own.append(max(peak, 1) / (2 * length))
        for width in 0.5 ** np.arange(1, 9):  # each frequency in turn, on a grid that narrows
            for index, tone in enumerate(own):
                options = [[*own[:index], tone + side * width / length, *own[index + 1 :]] for side in (0, -1, 1)]
                own[index] = min(options, key=lambda option: np.sum(_left_by(option, steps, values) ** 2))[index]
        rest = _left_by(own, steps, values)
    tones += [tone for tone in own if not any(abs(tone - known) < 0.5 / length for known in tones)]
    return float(rest @ rest)


def _left_by(tones: list[float], steps: Array, values: Array) -> Array:
    phases = 2 * np.pi * np.outer(steps, tones)
    waves = np.column_stack([np.sin(phases), np.cos(phases), np.ones(len(steps))])
    return values - waves @ np.linalg.lstsq(waves, values, rcond=None)[0]
