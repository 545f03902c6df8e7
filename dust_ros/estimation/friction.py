"""The dry friction among a model's terms."""

from dataclasses import dataclass

import numpy as np

from dust_ros.arrays import Array
from dust_ros.estimation.model import Model
from dust_ros.terms import Factor, Term

NARROW = 0.35
"""A clip below this share of its argument's rms acts as a sign, which is what dry friction follows."""


@dataclass(frozen=True, eq=False)
class Friction:
    """All terms that follow the sign of one state, or of its change.

    Attributes:
        terms: Their indices in the model.
        speed: The strongest one's factor. Its argument is the speed.
        slow: Below this size of that argument, the robot may stick.
        force: What the friction adds to each state in a step of sliding forwards, ``(n,)``.
    """

    terms: list[int]
    speed: Factor
    slow: float
    force: Array


def frictions(model: Model) -> list[Friction]:
    """The frictions that a model has found, one for each state that has any."""
    groups: dict[int, list[int]] = {}
    for index, term in enumerate(model.terms):
        if _follows_a_sign(model, term):
            groups.setdefault(term.readings[0].signal, []).append(index)
    found = []
    for signal, indices in groups.items():
        factors = [model.terms[index].at_delay(0).factors[0] for index in indices]
        force = model.dynamics.weights[:, indices] @ [factor.level for factor in factors]
        if force[signal - model.data.inputs] < 0:  # or it does not oppose the motion
            found.append(Friction(indices, factors[0], NARROW / 2 * _rms(model, factors[0]), force))
    return found


def _follows_a_sign(model: Model, term: Term) -> bool:
    factor = term.factors[0]
    of_a_state = all(reading.signal >= model.data.inputs for reading in term.readings)
    return factor.function == "clip" and of_a_state and factor.level < NARROW * _rms(model, factor)


def _rms(model: Model, factor: Factor) -> float:
    return float(np.sqrt(np.mean(factor.argument(model.data.history) ** 2)))
