"""Groups a model's terms into physical effects. The search may spend several terms on one, at several delays."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from dust_ros.arrays import Array
from dust_ros.estimation.friction import Friction, frictions
from dust_ros.estimation.model import Model
from dust_ros.terms import Factor, Term


@dataclass(frozen=True, eq=False)
class Effect:
    """The terms of one friction, of one argument, or of one product.

    Attributes:
        terms: The k terms, each moved to the present step. The search chose the strongest first.
        weights: Their coefficients, ``(n, k)``.
        state: The index of the state that the strongest moves most.
        friction: The friction that they make up, if they do.
    """

    terms: list[Term]
    weights: Array
    state: int
    friction: Friction | None

    @property
    def main(self) -> Term:
        """The strongest term."""
        return self.terms[0]

    @property
    def factor(self) -> Factor:
        """The first factor of the strongest term."""
        return self.main.factors[0]

    @property
    def is_product(self) -> bool:
        """Whether its terms have two factors."""
        return len(self.main.factors) == 2


def effects_of(model: Model) -> list[Effect]:
    """The effects of a model's terms, the strongest first."""
    friction_of = {index: friction for friction in frictions(model) for index in friction.terms}
    terms = [term.at_delay(0) for term in model.terms]
    groups: dict[Hashable, list[int]] = {}
    for index, term in enumerate(terms):
        key: Hashable
        if index in friction_of:
            key = friction_of[index]
        elif len(term.factors) == 1:
            key = term.factors[0].readings
        else:
            key = term.factors
        groups.setdefault(key, []).append(index)

    effects = []
    for indices in groups.values():
        weights = model.dynamics.weights[:, indices]
        state = most_moved_state(model, weights[:, 0])
        effects.append(Effect([terms[index] for index in indices], weights, state, friction_of.get(indices[0])))
    return effects


def most_moved_state(model: Model, weights: Array) -> int:
    """The index of the state that a term with these coefficients ``(n,)`` moves most, against that state's noise."""
    return int(np.abs(weights * np.diag(model.whitener)).argmax())
