"""Which signal drives which, by all the evidence."""

from collections.abc import Sequence

import numpy as np

from dust_ros.arrays import Array
from dust_ros.drafting.name_hints import Hint
from dust_ros.drafting.roles.granger import Influence
from dust_ros.drafting.roles.redundancy import SAME, copies, difference, echoes, sums

LINKED = 0.02
"""The least gain that shows a link. A gain is the log of the factor by which a prediction's variance falls."""
CLEAR_GAIN = 0.1
"""The least gain for which a further command or state is taken."""
LEADS = 0.3
"""The least lead at which one signal counts as driving another. Gains that all point one way give a lead of 1."""
ROUGHNESS_LEAD = 0.4
STEPS_LEAD = 0.3
"""The most that being rougher adds to a lead, and what moving in steps adds."""
NAME_LEAD = {
    Hint.COMMAND: 1.0,
    Hint.LIKELY_COMMAND: 0.25,
    Hint.SET_POINT: 0.25,
    Hint.LIKELY_MEASURED: -0.15,
    Hint.MEASURED: -1.0,
}
"""What a name adds. Clear gains outweigh two likely names that are both wrong."""
OWN_SHARE = 0.02
"""A further command or state must have this share of its variance to itself."""
_NEVER_A_STATE = (Hint.COMMAND, Hint.SET_POINT, Hint.EFFORT)


class Links:
    """The links among an influence's signals, by their indices. Matrices have the cause in the row.

    Attributes:
        influence: The evidence of the data.
        signals: Its signals.
        set_aside: Why each of some signals is to have no role. Choosing adds to it.
        sums: Each ``(total, first, second)`` in which two signals add up to a third.
        echoes: Whether a signal only repeats another a little later.
        strength: The gain of each signal for each other, that of the same row included.
        lead: The evidence that the link goes this way, and not the other.
        drives: Whether there is a link, and it goes this way.
    """

    def __init__(self, influence: Influence) -> None:
        self.influence = influence
        self.signals = signals = influence.signals
        self.set_aside = {copy: f"a copy or multiple of {signals[at].label}" for copy, at in copies(influence).items()}
        self.sums = sums(influence, self.named(*Hint))
        for total, first, second in self.sums:
            if not {total, first, second} & set(self.set_aside):
                derived = difference(influence, first, second)
                other = first if derived == second else second
                self.set_aside[derived] = f"{signals[total].label} minus {signals[other].label}"
        self.echoes = echoes(influence)
        gains = influence.lagged
        self.strength = gains + influence.finest.same_row
        self.lead = _leads(influence)
        self.drives = (self.lead > LEADS) & (self.strength + gains.T > LINKED)
        self.drives[:, self.named(*_NEVER_A_STATE)] = False

    def named(self, *hints: Hint) -> list[int]:
        """The signals with one of these hints that are not set aside."""
        return [index for index, s in enumerate(self.signals) if s.hint in hints and index not in self.set_aside]

    def possible_states(self) -> list[int]:
        """The signals that neither their name nor their shape rules out as states."""
        return [index for index in self.named(*set(Hint) - set(_NEVER_A_STATE)) if not self.signals[index].is_flag]

    def gains(self, causes: list[int], state: int, given: list[int]) -> Array:
        """Each signal's gain for a state, at the time scale of some causes, and in its own row if they act there."""
        influence = self.influence
        if influence.lagged[causes, state].max() < min(CLEAR_GAIN, influence.finest.same_row[causes, state].max()):
            return influence.finest.gains(state, given, same_row=True)
        return influence.scale_for(causes, state).gains(state, given)

    def is_new(self, index: int, chosen: list[int], commands: Sequence[int] = ()) -> bool:
        """Whether a signal is more than a sum of the chosen ones, and not exactly one of those and the commands."""
        correlation = self.influence.correlation

        def own_share(others: list[int]) -> float:
            across = correlation[others, index]
            return float(1 - across @ np.linalg.solve(correlation[np.ix_(others, others)], across))

        return not chosen or (own_share(chosen) > OWN_SHARE and own_share([*chosen, *commands]) > SAME)


def _leads(influence: Influence) -> Array:
    """The evidence that each signal drives each other, and not the other way round.

    Each time scale votes for ``a -> b`` with ``G_ab / (G_ab + G_ba + I / 4 + 2 LINKED)``, for its gains G and the gain
    I of the same row. So a controller that reacts within a sample does not outvote a plant that takes longer. Where
    the votes are weak, as when a state follows the command of its own row, shapes and names decide.
    """
    G = np.array([scale.lagged for scale in influence.scales])
    I = influence.finest.same_row
    votes = np.sum(G / (G + G.transpose(0, 2, 1) + I / 4 + 2 * LINKED), axis=0)
    by_gain = (votes - votes.T) / np.maximum(votes + votes.T, 1.0)
    by_roughness = ROUGHNESS_LEAD * np.tanh(np.subtract.outer(influence.roughness, influence.roughness))
    priors = [NAME_LEAD.get(signal.hint, 0.0) + STEPS_LEAD * signal.moves_in_steps for signal in influence.signals]
    return by_gain + by_roughness + np.subtract.outer(priors, priors)
