"""A sequential test of a certificate against its runs, by betting (an e-process).

The test keeps several bets against the certificate. Each run multiplies each bet's wealth by a factor whose
expectation is at most 1 if the certificate is true, whatever the distribution of the noise. All bets together are
only ever given a wealth of 1. So by Ville's inequality, the wealth against a true certificate *ever* reaches
``1 / FALSE_ALARM`` with a probability of at most ``FALSE_ALARM``, however often one looks.

For n states the bets are, in the order of every array here:

- that a run strays before the horizon, which is to leave the plan or a limit;
- that it strays after the horizon;
- for each state, that its spread is wider than the target's;
- for each of ``MEAN_BETS``, each side and each state, that its mean is beyond the tolerance.
"""

from dataclasses import dataclass

import numpy as np

from dust_ros.arrays import Array

FALSE_ALARM = 0.04
"""The share of true certificates that the test may ever contradict. A smaller one needs more runs to find a change."""
LATER_STRAY_CHANCE = 0.2
"""How often a run may stray after the horizon. Holding may last for hours, in which many things can push a robot."""
STRAY_BET = 0.8
"""The share of its wealth that a bet puts on the next run straying. More wins sooner, but loses more on a good run."""
SPREAD_BET = 0.5
"""The share of its wealth that a bet on a spread puts on the next squared miss, with the same trade-off."""
MEAN_BETS = (0.5, 1.5)
"""The sizes of the bets on a mean beyond its tolerance: one that suits a small miss, and one for a large."""
STRAY_SHARES = (0.3, 0.1)
"""The shares of new wealth for the bets on straying, before the horizon and after. The others share the rest evenly."""
LARGEST_MISS = 1e6
"""Misses are clipped to so many standard deviations, so that their squares stay finite."""


@dataclass(frozen=True, eq=False)
class BettingTest:
    """The bets after some runs.

    Attributes:
        shares: How new wealth is divided among the bets. These add up to 1.
        wealth: What each bet has now.
        runs: How many runs have been bet on.
    """

    shares: Array
    wealth: Array
    runs: int

    @classmethod
    def start(cls, n: int) -> "BettingTest":
        """The test before any run, for a policy with n states."""
        bets_on_states = n * (1 + 2 * len(MEAN_BETS))
        share_of_each = (1 - sum(STRAY_SHARES)) / bets_on_states
        shares = np.concatenate([STRAY_SHARES, np.full(bets_on_states, share_of_each)])
        return cls(shares, wealth=np.zeros(len(shares)), runs=0)

    @property
    def rejects(self) -> bool:
        """Whether the runs contradict the certificate."""
        return bool(self.wealth.sum() >= 1 / FALSE_ALARM)

    def after_run(self, misses: tuple[float, ...], strayed: bool, stray_chance: float) -> "BettingTest":
        """The test after one more run. The arguments are those of its :class:`RunOutcome`.

        The robot may change after any number of good runs, by when the bets have lost nearly all. So they get a new
        wealth of ``1 / (j (j + 1))`` before the j-th run. Over all runs, that adds up to 1.
        """
        j = self.runs + 1
        new_wealth = self.shares / (j * (j + 1))
        if misses:
            factors = _factors_on_arrival(misses, strayed, stray_chance)
        else:
            # It strayed before the horizon. The bet on that wins, and the others keep what they have.
            factors = np.ones(len(self.wealth))
            factors[0] = STRAY_BET / stray_chance
        return BettingTest(self.shares, (self.wealth + new_wealth) * factors, runs=j)


def _factors_on_arrival(misses: tuple[float, ...], strayed_later: bool, stray_chance: float) -> Array:
    """What each bet's wealth is multiplied by, for a run that reached the horizon.

    Under a true certificate, a miss ``y`` has a mean of at most 0 and a variance of at most 1. So these factors have
    an expectation of at most 1, for a bet of size ``b``:

    - on a spread, ``1 - b + b max(y, 0)^2``, with the ``y`` of the state's worse side;
    - on a mean, ``g(b y) / (1 + b^2 / 2)``, by Catoni's inequality. Here ``g(x) = 1 + x + x^2 / 2`` for ``x >= 0``,
      and ``1 / g(-x)`` below.

    A run that strays early shows no miss, and leaves those bets as they are. They pay for that here, by the factor
    ``1 - stray_chance``.
    """
    on_straying_early = 1 - STRAY_BET
    on_straying_later = STRAY_BET / LATER_STRAY_CHANCE if strayed_later else 1 - STRAY_BET

    y = np.clip(np.reshape(misses, (2, -1)), -LARGEST_MISS, LARGEST_MISS)  # a row for each side
    on_spreads = 1 - SPREAD_BET + SPREAD_BET * np.maximum(y.max(axis=0), 0.0) ** 2

    b = np.array(MEAN_BETS)[:, None]
    x = b * y.ravel()
    g = (1 + np.abs(x) + x**2 / 2) ** np.sign(x)
    on_means = g / (1 + b**2 / 2)

    on_states = np.concatenate([on_spreads, on_means.ravel()])
    on_states = np.nan_to_num(on_states, nan=1.0)  # nothing is bet on a free state
    return np.concatenate([[on_straying_early, on_straying_later], (1 - stray_chance) * on_states])
