"""The nonlinear terms that are worth trying on a recording."""

import itertools
from collections.abc import Iterator

import numpy as np

from dust_ros.estimation.regression import Regression
from dust_ros.project import Project
from dust_ros.project.wanted_terms import WantedTerm
from dust_ros.terms import Factor, Reading, Term

NARROW_CLIPS = (0.02, 0.06, 0.18)
"""Levels of a clip, over the rms of its argument. The narrowest stands for the sign, which dry friction follows."""
CLIP_QUANTILES = (0.3, 0.55, 0.8, 0.95)
"""More levels, as quantiles of the argument's size: for a dead band, a saturation or a speed limit."""
HINGE_QUANTILES = (0.1, 0.35, 0.65, 0.9)
"""Where a command's response may bend on one side only."""
ANGLE_RANGE = (0.2, 40.0)
"""A state whose range in radians lies between these may be an angle. Over less, a sine is a straight line."""
RADIANS_IN = dict.fromkeys(("", "rad", "radian", "radians"), 1.0)
RADIANS_IN |= dict.fromkeys(("deg", "degree", "degrees", "°"), np.pi / 180)
"""The units that an angle may have. A signal with no unit may be in radians."""
LONGEST_CHAIN = 4
"""Gravity acts on the sum of the angles along an arm. So many neighbouring states are added up at most."""
SLOW_SPEED_STEPS = 3
"""A noisy sensor hides the sign of a speed over one step, so its change over so many is tried too."""


def candidate_terms(data: Regression, project: Project) -> list[Term]:
    """The candidates, each with its newest reading at the present step. Some need more lags than others.

    Args:
        data: The rows that set each candidate's level and span.
        project: Tells which states are angles, and which terms the user wants.
    """
    m = data.inputs
    commands = [(Reading(j),) for j in range(m)]
    states = [(Reading(m + i),) for i in range(data.states)]
    depths = [steps for steps in (1, SLOW_SPEED_STEPS) if steps <= data.lags.states]
    speeds = [(Reading(m + i), Reading(m + i, steps, -1.0)) for i in range(data.states) for steps in depths]
    errors = [(Reading(j), Reading(m + i, 0, -1.0)) for j in range(m) for i in range(data.states)]
    angles = _angles(data, project)

    singles = [factor for v in (*commands, *states, *speeds) for factor in _clips(data, v, NARROW_CLIPS)]
    singles += [
        factor for v in errors if _follows(data, project, v) or project.model.terms for factor in _clips(data, v, ())
    ]
    singles += [factor for v in commands for factor in _hinges(data, v)]
    singles += [_power(data, "signed_square", v) for v in (*commands, *states, *speeds)]
    singles += [_power(data, function, v) for v in (*commands, *states) for function in ("square", "cube")]
    singles += [Factor(function, v) for v in _chains(angles) for function in ("sin", "cos")]

    centred = [Factor("identity", v, float(data.history(v[0].signal, 0).mean())) for v in (*commands, *states)]
    pairs = list(itertools.combinations(centred, 2))
    pairs += [
        (Factor("identity", v), Factor(function, (angle,)))
        for v in (*commands, *states)
        for angle in angles
        for function in ("sin", "cos")
        if v[0].signal != angle.signal
    ]
    return [*(Term((factor,)) for factor in singles), *map(Term, pairs)]


def is_wanted(term: Term, wanted: WantedTerm) -> bool:
    """Whether a term is one of those that an entry of ``model.terms`` stands for."""
    signals = frozenset(reading.signal for reading in term.readings)
    return term.factors[-1].function in wanted.functions and signals in wanted.signals


def _clips(data: Regression, v: tuple[Reading, ...], narrow: tuple[float, ...]) -> Iterator[Factor]:
    sizes = np.abs(Factor("identity", v).argument(data.history))
    levels = {*np.quantile(sizes, CLIP_QUANTILES), *(np.sqrt(np.mean(sizes**2)) * np.array(narrow))}
    return (Factor("clip", v, float(level)) for level in sorted(levels) if sizes.min() < level < sizes.max())


def _hinges(data: Regression, v: tuple[Reading, ...]) -> Iterator[Factor]:
    values = data.history(v[0].signal, 0)
    levels = np.unique(np.quantile(values, HINGE_QUANTILES))
    return (Factor("hinge", v, float(level)) for level in levels if values.min() < level < values.max())


def _power(data: Regression, function: str, v: tuple[Reading, ...]) -> Factor:
    values = Factor("identity", v).argument(data.history)
    centre = 0.0 if function == "signed_square" else float(values.mean())
    return Factor(function, v, centre, (float(values.min()), float(values.max())))


def _follows(data: Regression, project: Project, error: tuple[Reading, ...]) -> bool:
    """Whether a command may be a set point for a state: their difference is then smaller than the command's range."""
    units = {(*project.inputs, *project.states)[reading.signal].unit for reading in error}
    if len(units - {""}) > 1:
        return False
    command = data.history(error[0].signal, 0)
    difference = Factor("identity", error).argument(data.history)
    alike = np.corrcoef(command, data.history(error[1].signal, 0))[0, 1] > 0.1
    return bool(alike and np.abs(difference).mean() < np.ptp(command) / 2)


def _angles(data: Regression, project: Project) -> list[Reading]:
    """The signals that may be angles, weighted to radians."""
    trigonometric = [w for w in project.model.terms or () if {"sin", "cos"} & set(w.functions)]
    wanted = {index for term in trigonometric for signals in term.signals for index in signals}
    angles = []
    for index, signal in enumerate((*project.inputs, *project.states)):
        weight = RADIANS_IN.get(signal.unit.lower(), 1.0)
        recorded_range = weight * np.ptp(data.history(index, 0))
        plausible = signal.unit.lower() in RADIANS_IN and ANGLE_RANGE[0] < recorded_range < ANGLE_RANGE[1]
        if index in wanted or (index >= data.inputs and (plausible or project.states[index - data.inputs].angle)):
            angles.append(Reading(index, 0, weight))
    return angles


def _chains(angles: list[Reading]) -> Iterator[tuple[Reading, ...]]:
    for length in range(1, LONGEST_CHAIN + 1):
        for first in range(len(angles) - length + 1):
            chain = angles[first : first + length]
            if chain[-1].signal - chain[0].signal == length - 1:
                yield tuple(chain)
