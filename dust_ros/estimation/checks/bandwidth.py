"""Checks that no command is just one or two sines, which are persistently exciting only of order two or four.

Such a command shows the robot at those frequencies alone. Many different robots then fit equally well, and they differ
where a feedback law acts.

The sines are found one at a time: the peak of the periodogram of what is left gives a new frequency, and least squares
then refines all the frequencies in turn. Frequencies are in cycles a step.
"""

from typing import NamedTuple

import numpy as np

from dust_ros.arrays import Array
from dust_ros.estimation.checks import Check
from dust_ros.estimation.model import Model
from dust_ros.estimation.regression import Regression
from dust_ros.project import Project

MOST_SINES = 2
"""A sine fixes two coefficients, so up to this many of them leave all but the simplest robot open."""
REMAINDER_SHARE = 0.003
"""A command is no more than its sines if they leave less than this share of its variance."""
USEFUL_SIGMAS = 10.0
"""Unless the effect of that remainder stands out of the noise by so many standard deviations."""
PEAK_SHARE = 0.3
"""The larger of two sines has half the power. A peak with under this share shows a broad spectrum, and ends the fit."""
PEAK_BINS = 2
"""The main lobe of a sine reaches so many bins to either side, in a periodogram that is padded to twice the length."""
_REFINEMENTS = 8
"""So many times the step of the search for a frequency is halved, until its error is far below the remainder."""
_ROUNDING_SHARE = 1e-20
"""A remainder with this share of the command's energy is rounding error, as that of a constant command is."""


class _Sines(NamedTuple):
    """The sines that make up a command: their frequencies, and the sum of squares that they leave."""

    frequencies: list[float]
    remainder: float


def check_bandwidth(model: Model, project: Project) -> Check:
    """Each command must be more than one or two sines, by enough to show in the states."""
    linear = model.without_terms
    for index, signal in enumerate(project.inputs):
        sines = _sines_of_command(model.data, index)
        if sines is None or not sines.frequencies:
            continue
        sigmas_per_unit = np.linalg.norm(linear.whitener @ linear.command_slope(index))
        if sigmas_per_unit * np.sqrt(sines.remainder) < USEFUL_SIGMAS:
            periods = " and ".join(f"{project.period / frequency:.3g} s" for frequency in sines.frequencies)
            what = "a single sine, with a period" if len(sines.frequencies) == 1 else "two sines, with periods"
            return Check(
                "excitation",
                passed=False,
                finding=f"The excitation is too narrow to fix the model: {signal.name} is {what} of {periods}.",
                remedy="That shows nothing of the robot at any other frequency. "
                "Record random steps, a PRBS or a chirp.",
            )
    return Check("excitation", True, "No command is a mere sine.")


def _sines_of_command(data: Regression, command: int) -> _Sines | None:
    """The different sines of one input over all episodes; None if it is more than ``MOST_SINES`` of them."""
    frequencies: list[float] = []
    remainder = 0.0
    for episode in np.unique(data.episode):
        rows = data.episode == episode
        steps = data.step[rows] - data.step[rows][0]
        sines = _fit_sines(steps, data.history(command, 0)[rows])
        if sines is None:
            return None
        resolution = 0.5 / (steps[-1] + 1)
        frequencies += [new for new in sines.frequencies if all(abs(new - old) >= resolution for old in frequencies)]
        remainder += sines.remainder
        if len(frequencies) > MOST_SINES:
            return None
    return _Sines(frequencies, remainder)


def _fit_sines(steps: Array, values: Array) -> _Sines | None:
    """Fit up to ``MOST_SINES`` sines to values at steps that count from 0; None if that leaves too much."""
    remainder = values - values.mean()
    negligible = REMAINDER_SHARE * (remainder @ remainder) + _ROUNDING_SHARE * (values @ values)
    frequencies: list[float] = []
    while remainder @ remainder > negligible:
        peak = _peak_frequency(steps, remainder)
        if peak is None or len(frequencies) == MOST_SINES:
            return None
        frequencies = _refined([*frequencies, peak], steps, values)
        remainder = _remainder(frequencies, steps, values)
    return _Sines(frequencies, float(remainder @ remainder))


def _peak_frequency(steps: Array, values: Array) -> float | None:
    """The frequency at which the periodogram peaks; None if the spectrum is broad."""
    length = steps[-1] + 1
    with_gaps_zeroed = np.zeros(length)
    with_gaps_zeroed[steps] = values
    power = np.abs(np.fft.rfft(with_gaps_zeroed, 2 * length)) ** 2
    peak = int(power.argmax())
    main_lobe = power[max(peak - PEAK_BINS, 0) : peak + PEAK_BINS + 1]
    if main_lobe.sum() < PEAK_SHARE * power.sum():
        return None
    return max(peak, 1) / (2 * length)


def _refined(frequencies: list[float], steps: Array, values: Array) -> list[float]:
    """The nearby frequencies that fit best, by a coordinate search whose step is halved."""
    length = steps[-1] + 1
    for width in 0.5 ** np.arange(1, _REFINEMENTS + 1):
        for index in range(len(frequencies)):
            options = []
            for side in (0, -1, 1):
                option = list(frequencies)
                option[index] += side * width / length
                options.append(option)
            frequencies = min(options, key=lambda option: np.sum(_remainder(option, steps, values) ** 2))
    return frequencies


def _remainder(frequencies: list[float], steps: Array, values: Array) -> Array:
    """What least squares on sines of these frequencies, and a constant, leaves of the values."""
    phases = 2 * np.pi * np.outer(steps, frequencies)
    waves = np.column_stack([np.sin(phases), np.cos(phases), np.ones(len(steps))])
    return values - waves @ np.linalg.lstsq(waves, values, rcond=None)[0]
