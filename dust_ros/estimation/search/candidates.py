"""The nonlinear terms that are worth trying on a recording: the dictionary from which the search chooses.

The docstring of ``dust_ros/terms.py`` says how to add a kind of term.
"""

import itertools
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from dust_ros.estimation.regression import Regression
from dust_ros.project import Project
from dust_ros.project.wanted_terms import WantedTerm
from dust_ros.terms import Factor, Reading, Term, sum_of_readings

Argument: TypeAlias = tuple[Reading, ...]
"""The readings that a factor adds up."""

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
SET_POINT_CORRELATION = 0.1
"""A state correlates with its set point by more than this. It is low, since a slow servo lags far behind."""


def candidate_terms(data: Regression, project: Project) -> list[Term]:
    """The candidates, each with its newest reading at the present step. Some need more lags than others.

    Args:
        data: The rows that set each candidate's level and span.
        project: Tells which states are angles, and which terms the user wants.

    Returns:
        The terms of one factor, and then the products.
    """
    angles = _angles(data, project)
    singles = [Term((factor,)) for factor in _single_factors(data, project, angles)]
    return [*singles, *_products(data, angles)]


def is_wanted(term: Term, wanted: WantedTerm) -> bool:
    """Whether a term is one of those that an entry of ``model.terms`` stands for."""
    signals = frozenset(reading.signal for reading in term.readings)
    return term.factors[-1].function in wanted.functions and signals in wanted.signals


def _single_factors(data: Regression, project: Project, angles: list[Reading]) -> Iterator[Factor]:
    """The factors that are a term on their own."""
    signals = _signals(data)
    commands = signals[: data.inputs]
    speeds = _speeds(data)
    for v in signals + speeds:  # dry friction, dead bands and saturation
        yield from _clips(data, v, NARROW_CLIPS)
    for v in _servo_errors(data):  # a servo's top speed
        if project.model.terms or _may_be_set_point(data, project, v):
            yield from _clips(data, v, ())
    for v in commands:  # a response that differs between the two directions
        yield from _hinges(data, v)
    for v in signals + speeds:  # drag
        yield _power(data, "signed_square", v)
    for v in signals:  # thrust, and stiffening springs
        yield _power(data, "square", v)
        yield _power(data, "cube", v)
    for v in _angle_sums(angles):  # gravity
        yield Factor("sin", v)
        yield Factor("cos", v)


def _products(data: Regression, angles: list[Reading]) -> Iterator[Term]:
    """The terms of two factors."""
    signals = _signals(data)
    centred = [Factor("identity", v, float(sum_of_readings(v, data.history).mean())) for v in signals]
    for pair in itertools.combinations(centred, 2):  # coupling
        yield Term(pair)
    for v, angle in itertools.product(signals, angles):  # a heading, or a link's inertia
        if v[0].signal != angle.signal:
            yield Term((Factor("identity", v), Factor("sin", (angle,))))
            yield Term((Factor("identity", v), Factor("cos", (angle,))))


def _signals(data: Regression) -> list[Argument]:
    """Each command, and then each state."""
    return [(Reading(signal),) for signal in range(data.inputs + data.states)]


def _speeds(data: Regression) -> list[Argument]:
    """Each state less its own earlier value, as far as the lags reach."""
    states = range(data.inputs, data.inputs + data.states)
    delays = [steps for steps in (1, SLOW_SPEED_STEPS) if steps <= data.lags.states]
    return [(Reading(state), Reading(state, delay, -1.0)) for state, delay in itertools.product(states, delays)]


def _servo_errors(data: Regression) -> list[Argument]:
    """Each command less each state."""
    commands = range(data.inputs)
    states = range(data.inputs, data.inputs + data.states)
    return [(Reading(command), Reading(state, 0, -1.0)) for command, state in itertools.product(commands, states)]


def _may_be_set_point(data: Regression, project: Project, error: Argument) -> bool:
    """Whether a command may be a set point for a state: their difference is then smaller than the command's range."""
    signals = (*project.inputs, *project.states)
    known_units = {signals[reading.signal].unit for reading in error} - {""}
    if len(known_units) > 1:
        return False
    command = data.history(error[0].signal, 0)
    state = data.history(error[1].signal, 0)
    is_correlated = np.corrcoef(command, state)[0, 1] > SET_POINT_CORRELATION
    return bool(is_correlated and np.abs(command - state).mean() < np.ptp(command) / 2)


def _angles(data: Regression, project: Project) -> list[Reading]:
    """The signals that may be angles, weighted to radians."""
    in_wanted_sines: set[int] = set()
    for wanted in project.model.terms or ():
        if {"sin", "cos"} & set(wanted.functions):
            in_wanted_sines.update(*wanted.signals)

    angles = []
    for index, signal in enumerate((*project.inputs, *project.states)):
        unit = signal.unit.lower()
        weight = RADIANS_IN.get(unit, 1.0)
        recorded_range = weight * np.ptp(data.history(index, 0))
        is_state = index >= data.inputs
        is_declared = is_state and project.states[index - data.inputs].angle
        is_plausible = is_state and unit in RADIANS_IN and ANGLE_RANGE[0] < recorded_range < ANGLE_RANGE[1]
        if index in in_wanted_sines or is_declared or is_plausible:
            angles.append(Reading(index, 0, weight))
    return angles


def _angle_sums(angles: list[Reading]) -> Iterator[Argument]:
    """Each angle, and each run of angles that are neighbours among the signals."""
    for length in range(1, LONGEST_CHAIN + 1):
        for first in range(len(angles) - length + 1):
            chain = angles[first : first + length]
            if chain[-1].signal - chain[0].signal == length - 1:
                yield tuple(chain)


def _clips(data: Regression, v: Argument, rms_shares: tuple[float, ...]) -> list[Factor]:
    """Clips at ``CLIP_QUANTILES`` and at these shares of the rms, where the data lie on both sides of the level."""
    sizes = np.abs(sum_of_readings(v, data.history))
    rms = np.sqrt(np.mean(sizes**2))
    levels = {*np.quantile(sizes, CLIP_QUANTILES), *(rms * share for share in rms_shares)}
    return [Factor("clip", v, float(level)) for level in sorted(levels) if sizes.min() < level < sizes.max()]


def _hinges(data: Regression, v: Argument) -> list[Factor]:
    values = sum_of_readings(v, data.history)
    levels = np.unique(np.quantile(values, HINGE_QUANTILES))
    return [Factor("hinge", v, float(level)) for level in levels if values.min() < level < values.max()]


def _power(data: Regression, function: str, v: Argument) -> Factor:
    """A power about the recorded mean, where it is least like the linear part. Drag changes its sign at zero."""
    values = sum_of_readings(v, data.history)
    centre = 0.0 if function == "signed_square" else float(values.mean())
    return Factor(function, v, centre, span=(float(values.min()), float(values.max())))
