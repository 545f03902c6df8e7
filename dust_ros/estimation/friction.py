"""The dry (Coulomb) friction among a model's terms: narrow clips of a speed that oppose the motion."""

from dataclasses import dataclass

import numpy as np

from dust_ros.arrays import Array
from dust_ros.estimation.model import Model
from dust_ros.terms import Factor, Term

NARROW_CLIP_SHARE = 0.35
"""A clip below this share of its argument's rms acts as a sign, which is what dry friction follows."""
STICKING_SHARE = NARROW_CLIP_SHARE / 2
"""Below this share of its speed's rms the robot may stick. More would let the plausible robots stick while moving."""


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
    """The dry frictions that a model has found.

    Args:
        model: A fitted model.

    Returns:
        One for each state that has any.
    """
    terms_by_signal: dict[int, list[int]] = {}
    for index, term in enumerate(model.terms):
        if _follows_a_sign(model, term):
            terms_by_signal.setdefault(term.readings[0].signal, []).append(index)
    found = []
    for signal, indices in terms_by_signal.items():
        factors = [model.terms[index].at_delay(0).factors[0] for index in indices]
        force = model.dynamics.weights[:, indices] @ [factor.level for factor in factors]
        opposes_motion = force[signal - model.data.inputs] < 0
        if opposes_motion:
            speed = factors[0]  # the search chose the strongest first
            found.append(Friction(indices, speed, slow=STICKING_SHARE * _argument_rms(model, speed), force=force))
    return found


def narrow_clips(model: Model) -> list[int]:
    """The indices of the terms that are steep only within a narrow band, as friction, play and a dead band are."""
    return [index for index, term in enumerate(model.terms) if _is_a_narrow_clip(model, term.factors[0])]


def _is_a_narrow_clip(model: Model, factor: Factor) -> bool:
    return factor.function == "clip" and factor.level < NARROW_CLIP_SHARE * _argument_rms(model, factor)


def _follows_a_sign(model: Model, term: Term) -> bool:
    is_of_a_state = all(reading.signal >= model.data.inputs for reading in term.readings)
    return is_of_a_state and _is_a_narrow_clip(model, term.factors[0])


def _argument_rms(model: Model, factor: Factor) -> float:
    return float(np.sqrt(np.mean(factor.argument(model.data.history) ** 2)))
