"""Decides which signal drives which, from their Granger causality, their shapes and their names."""

from collections.abc import Sequence

import numpy as np

from dust_ros.arrays import Array
from dust_ros.drafting.name_hints import Hint
from dust_ros.drafting.roles.granger import GrangerAnalysis
from dust_ros.drafting.roles.redundancy import COPY_RESIDUAL, delayed_copies, derived_part, find_copies, find_sums

LEAST_CAUSALITY = 0.02
"""The least causality that shows a link: a prediction's variance falls by 2%."""
CLEAR_CAUSALITY = 0.1
"""The least causality for which a further command or state is taken: the variance falls by about a tenth."""
LEAST_DIRECTION = 0.3
"""The direction score above which one signal drives another. Causality that all points one way scores 1."""
ROUGHNESS_SCORE = 0.4
"""The most that being rougher adds to that score."""
STEPS_SCORE = 0.3
"""What moving in steps adds to it."""
NAME_SCORES = {
    Hint.COMMAND: 1.0,
    Hint.LIKELY_COMMAND: 0.25,
    Hint.SET_POINT: 0.25,
    Hint.LIKELY_MEASURED: -0.15,
    Hint.MEASURED: -1.0,
}
"""What a name adds to it. Clear causality outweighs two likely names that are both wrong."""
INSTANTANEOUS_WEIGHT = 0.25
"""How much instantaneous causality, which has no direction, weakens the vote of a time scale."""
LEAST_OWN_VARIANCE = 0.02
"""A further command or state must have this share of its variance to itself. Otherwise it is nearly collinear."""
_NEVER_A_STATE = (Hint.COMMAND, Hint.SET_POINT, Hint.EFFORT)


class Links:
    """The links among some signals, by their indices. Matrices have the cause in the row.

    Attributes:
        granger: The evidence of the data.
        signals: Its signals.
        set_aside: Why each of some signals is to have no role. Choosing the roles adds to it.
        sums: The signals that are the sum of two others.
        delayed_copies: Whether a signal (column) only repeats another a little later.
        strength: The causality of each signal for each other, lagged and instantaneous together.
        direction: The score for the link going this way, and not the other. It is antisymmetric.
        drives: Whether there is a link, and it goes this way.
    """

    def __init__(self, granger: GrangerAnalysis) -> None:
        self.granger = granger
        self.signals = granger.signals
        self.set_aside = {
            copy: f"a copy or multiple of {self.signals[original].name}"
            for copy, original in find_copies(granger).items()
        }
        self.sums = find_sums(granger, among=self.without_hints())
        self._set_aside_differences()
        self.delayed_copies = delayed_copies(granger)

        self.strength = granger.lagged + granger.finest.instantaneous
        self.direction = _direction_scores(granger)
        is_linked = self.strength + granger.lagged.T > LEAST_CAUSALITY  # in either direction
        self.drives = is_linked & (self.direction > LEAST_DIRECTION)
        self.drives[:, self.with_hints(*_NEVER_A_STATE)] = False

    def with_hints(self, *hints: Hint) -> list[int]:
        """The signals that have one of these hints, and are not set aside."""
        return [
            index for index, signal in enumerate(self.signals) if signal.hint in hints and index not in self.set_aside
        ]

    def without_hints(self, *hints: Hint) -> list[int]:
        """The signals that have none of these hints, and are not set aside."""
        return self.with_hints(*(hint for hint in Hint if hint not in hints))

    def possible_states(self) -> list[int]:
        """The signals that neither their name nor their shape rules out as states."""
        return [index for index in self.without_hints(*_NEVER_A_STATE) if not self.signals[index].is_flag]

    def conditional_causality(self, causes: list[int], state: int, given: list[int]) -> Array:
        """Each signal's causality for a state beyond that of the ``given`` ones, at the time scale of some causes.

        If those act mainly within the state's own row, as when it is logged after its command, that row counts too.
        """
        granger = self.granger
        lagged = granger.lagged[causes, state].max()
        instantaneous = granger.finest.instantaneous[causes, state].max()
        if lagged < min(CLEAR_CAUSALITY, instantaneous):
            return granger.finest.causality(state, given, same_row=True)
        return granger.scale_for(causes, state).causality(state, given)

    def is_independent(self, index: int, chosen: list[int], commands: Sequence[int] = ()) -> bool:
        """Whether a signal is not nearly a linear combination of the chosen ones, nor exactly one with the commands."""
        if not chosen:
            return True
        return (
            self._unexplained_share(index, chosen) > LEAST_OWN_VARIANCE
            and self._unexplained_share(index, [*chosen, *commands]) > COPY_RESIDUAL
        )

    def _unexplained_share(self, index: int, others: list[int]) -> float:
        """One minus R squared, for the regression of a signal on others within one row."""
        correlation = self.granger.correlation
        with_others = correlation[others, index]
        return float(1 - with_others @ np.linalg.solve(correlation[np.ix_(others, others)], with_others))

    def _set_aside_differences(self) -> None:
        """Of three signals that add up, one was computed from the others, as a tracking error is."""
        for total, first, second in self.sums:
            if self.set_aside.keys().isdisjoint((total, first, second)):
                derived = derived_part(self.granger, first, second)
                other = first if derived == second else second
                self.set_aside[derived] = f"{self.signals[total].name} minus {self.signals[other].name}"


def _direction_scores(granger: GrangerAnalysis) -> Array:
    """The score for each signal driving each other, and not the other way round.

    With the lagged causality F at a time scale, and the instantaneous causality I, that scale votes for ``a -> b``
    with::

        F_ab / (F_ab + F_ba + INSTANTANEOUS_WEIGHT I_ab + 2 LEAST_CAUSALITY)

    A vote is at most 1, so a controller that reacts within a sample does not outvote a plant that takes longer. Where
    the votes are weak, as when a state follows the command of its own row, shapes and names decide.
    """
    F = np.array([scale.lagged for scale in granger.scales])
    I = granger.finest.instantaneous
    votes = np.sum(F / (F + F.transpose(0, 2, 1) + INSTANTANEOUS_WEIGHT * I + 2 * LEAST_CAUSALITY), axis=0)
    by_causality = (votes - votes.T) / np.maximum(votes + votes.T, 1.0)
    by_roughness = ROUGHNESS_SCORE * np.tanh(np.subtract.outer(granger.roughness, granger.roughness))
    priors = [
        NAME_SCORES.get(signal.hint, 0.0) + (STEPS_SCORE if signal.moves_in_steps else 0.0)
        for signal in granger.signals
    ]
    return by_causality + by_roughness + np.subtract.outer(priors, priors)
