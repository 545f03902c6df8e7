"""Checks that the plant did not change during the recording, by a Chow test for several outputs.

Some rows get coefficients of their own. With the orthonormal regressors ``Q`` and the residuals ``E`` of those rows,
and ``G = Q'Q``, that explains this much of the scatter ``V``::

    H = E'Q pinv(G - G G) Q'E

The statistic is Roy's largest root: the largest eigenvalue of ``inv(V - H) H``.
"""

import itertools
from typing import NamedTuple

import numpy as np

from dust_ros.arrays import TINY_SQUARED, Array, excess
from dust_ros.estimation.checks import FALSE_ALARM, Check
from dust_ros.estimation.model import Model, floored
from dust_ros.estimation.quantiles import largest_root

GROSS_SHARE = 0.2
"""The share of the one-step error that a separate model for a stretch must explain for the check to fail."""
GROSS_CHANGE = 0.1
"""The difference must also be this share of the commands' effect. Without noise, any trifle would explain the error."""
MOST_EPISODES = 4
"""So many of the longest episodes are tested too. All tests share the risk, so more would blunt each."""
LEAST_EPISODE_SHARE = 0.05
"""An episode with no more than this share of the rows is too short to be tested."""
SPARE_DOF = 5
"""A test needs so many degrees of freedom beyond the number of states, or the noise that it judges by is unknown."""
_RANK_TOLERANCE = 1e-9
"""A direction with a smaller eigenvalue of ``G - G G`` is excited only inside the stretch, or only outside."""


class _Difference(NamedTuple):
    """How a stretch differs from the rest. The order of the fields ranks stretches, so that the worst is the greatest.

    Attributes:
        is_gross: Whether the check fails for it.
        error_share: The share of the one-step error that its own coefficients explain.
        change: What they change beyond chance, as a share of the commands' effect.
        stretch: What the message calls it.
    """

    is_gross: bool
    error_share: float
    change: float
    stretch: str


def check_constancy(model: Model) -> Check:
    """A plant that changed shows as a stretch of the data, or an episode, that wants other coefficients."""
    stretches = _stretches(model)
    command_energy = np.sum((model.command_effect(model.samples) @ model.whitener.T) ** 2)
    differences = []
    for name, is_inside in stretches.items():
        error_share, beyond_chance = _chow_test(model, is_inside, FALSE_ALARM / len(stretches))
        change_energy = np.trace(model.whitener @ beyond_chance @ model.whitener.T)
        change = np.sqrt(change_energy / max(command_energy, TINY_SQUARED))
        is_gross = error_share > GROSS_SHARE and change > GROSS_CHANGE
        differences.append(_Difference(is_gross, error_share, change, name))

    worst = max(differences)
    finding = f"A separate model for {worst.stretch} explains {worst.error_share:.0%} of the one-step error"
    if worst.change:
        finding += f", and differs by {worst.change:.0%} of the commands' effect."
    else:
        finding += ", which chance can account for."
    return Check(
        "constancy",
        passed=not worst.is_gross,
        finding=finding,
        remedy="The plant changed during the recording or between episodes. Use only data from the robot as it is now.",
    )


def _stretches(model: Model) -> dict[str, Array]:
    """The stretches to test, as masks of the rows, by what the message calls them."""
    count = model.samples
    rows = np.arange(count)
    stretches = {"the second half of the data": rows >= count / 2}
    thirds = itertools.pairwise(np.linspace(0, count, 4))
    for name, (start, end) in zip(("first", "middle", "last"), thirds, strict=True):
        stretches[f"the {name} third of the data"] = (rows >= start) & (rows < end)
    episode_lengths = np.bincount(model.data.episode)
    for index in np.argsort(-episode_lengths)[:MOST_EPISODES]:
        if LEAST_EPISODE_SHARE < episode_lengths[index] / count < 1:
            stretches[f"episode {index + 1}"] = model.data.episode == index
    return stretches


def _chow_test(model: Model, is_inside: Array, risk: float) -> tuple[float, Array]:
    """Give some rows their own coefficients.

    Args:
        model: The fit to all rows.
        is_inside: The mask of those rows, ``(T,)``.
        risk: The chance of finding something beyond chance in a plant that did not change.

    Returns:
        The share of the error that they explain in the worst direction, and the part of ``H`` beyond chance.
    """
    n, p = model.coefficients.shape
    Q = model.basis[is_inside]
    E = model.residuals[is_inside]
    g, vectors = np.linalg.eigh(Q.T @ Q)
    values = g * (1 - g)  # the eigenvalues of G - G G
    is_testable = values > _RANK_TOLERANCE
    extra_coefficients = int(is_testable.sum())
    dof = model.samples - p - extra_coefficients
    if extra_coefficients == 0 or dof < n + SPARE_DOF:
        return 0.0, np.zeros((n, n))

    H_factor = (vectors[:, is_testable] / np.sqrt(values[is_testable])).T @ (Q.T @ E)
    H = H_factor.T @ H_factor
    root = excess(H, dof * floored((model.scatter - H) / dof, model.data.resolution))
    usual_root = max(extra_coefficients, n) / dof  # about what noise alone gives
    unbiased_root = max(root - usual_root, 0.0)
    critical_root = largest_root(n, extra_coefficients, dof, risk)
    share_beyond_chance = max(1 - critical_root / max(root, TINY_SQUARED), 0.0)
    return unbiased_root / (1 + unbiased_root), H * share_beyond_chance
