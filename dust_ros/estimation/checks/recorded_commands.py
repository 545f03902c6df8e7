"""Checks that the robot followed the recorded commands, and that the model describes all of them."""

import numpy as np

from dust_ros.arrays import Array
from dust_ros.estimation.checks import Check
from dust_ros.estimation.model import Model
from dust_ros.project import Project
from dust_ros.recordings.episode import Recording

WINDOW = 16
"""The steps over which the response is measured. Longer windows would have less noise, and miss a short fault."""
IGNORED_RESPONSE = 0.25
"""A robot that shows less than this share of its usual response ignores its commands."""
CLEAR_SIGMAS = 6.0
"""A window is judged only if the commands' effect in it stands out of the noise by so many standard deviations."""
WEAK_ENERGY_SHARE = 0.25
"""Nor is it judged if that effect has under this share of its median energy: friction may then hold the robot."""
IGNORED_SHARE = 0.03
"""The share of the judged windows that may look ignored by accident."""
USUAL_COMMANDS = (0.01, 0.99)
"""The quantiles between which the model describes a command, so that the spikes themselves do not widen the range."""
SPIKE_RANGES = 4.0
"""A command so many of those ranges from their middle would decide the fit alone."""


def check_followed(model: Model, project: Project) -> Check:
    """A disabled motor or a blocked joint shows as windows in which the commands have next to no effect.

    The response in a window is ``1 + <error, effect> / <effect, effect>``, with the effect that the model expects. It
    is 1 if the robot does as the model says, and 0 if it does nothing.
    """
    effects = _whitened_windows(model, model.command_effect(WINDOW))
    effects = effects - effects.mean(axis=1, keepdims=True)
    errors = _whitened_windows(model, model.residuals)
    energies = np.sum(effects**2, axis=(1, 2))
    median_energy = np.median(energies) if len(energies) else 0.0
    judged = np.flatnonzero(energies > max(CLEAR_SIGMAS**2, WEAK_ENERGY_SHARE * median_energy))
    responses = 1 + np.sum(errors * effects, axis=(1, 2))[judged] / energies[judged]
    ignored = judged[responses < IGNORED_RESPONSE]
    if len(judged) < 2:  # one window may look ignored by accident
        finding = "The data are too short or too noisy to show whether the robot ever ignored its commands."
        return Check("commands", True, finding, could_run=False)
    if len(ignored) <= max(1, IGNORED_SHARE * len(judged)):
        return Check("commands", True, "No lasting stretch was found in which the robot ignored its commands.")

    seconds = len(ignored) * WINDOW * project.period
    first_row = ignored[0] * WINDOW
    return Check(
        "commands",
        passed=False,
        finding=f"The robot did not follow its commands for about {seconds:.3g} s, first at "
        f"{model.data.step[first_row] * project.period:.3g} s of episode {model.data.episode[first_row] + 1}.",
        remedy="A motor may have been disabled, or a joint blocked. Cut those stretches out, or record again.",
    )


def _whitened_windows(model: Model, values: Array) -> Array:
    """Values ``(T, n)`` in standard deviations of the noise, as whole windows ``(windows, WINDOW, n)``."""
    rows = model.samples // WINDOW * WINDOW
    return (values @ model.whitener.T)[:rows].reshape(-1, WINDOW, model.data.states)


def check_command_spikes(model: Model, project: Project, recording: Recording) -> Check:
    """A few commands far beyond the rest decide the fit alone, so nothing shows if the robot followed them."""
    lows, highs = np.quantile(model.data.regressors[:, : model.data.inputs], USUAL_COMMANDS, axis=0)
    for index, value in recording.command_spikes:
        signal = project.inputs[index]
        low = lows[index]
        high = highs[index]
        if abs(value - (low + high) / 2) > SPIKE_RANGES * (high - low):
            return Check(
                "command spikes",
                passed=False,
                finding=f"The command {signal.name} reached {signal.amount(value)}, far beyond the {low:.4g} to "
                f"{high:.4g} that the model describes.",
                remedy="A robot is unlikely to follow such commands. Limit what is sent to it, and record again.",
            )
    return Check("command spikes", True, "No command lies far beyond those that the model describes.")
