"""Checks that the plant did not change during the recording, by a Chow test for several outputs.

Some rows get coefficients of their own. With the orthonormal regressors ``Q`` and the residuals ``E`` of those rows,
and ``G = Q'Q``, that explains this much of the scatter ``V``::

    H = E'Q pinv(G - G G) Q'E

The statistic is Roy's largest root: the largest eigenvalue of ``inv(V - H) H``.

A model also fits some places better than others, as it does the poses of an arm, and the robot visits those at
different times. So the plant has changed only if time tells the rows apart better than any state does.
"""

import itertools
from typing import NamedTuple

import numpy as np

from dust_ros.arrays import TINY_SQUARED, Array, excess
from dust_ros.estimation.checks import FALSE_ALARM, Check
from dust_ros.estimation.model import Model, floored
from dust_ros.estimation.quantiles import largest_root
from dust_ros.project import Project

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


def check_constancy(model: Model, project: Project) -> Check:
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
    if not worst.is_gross and _is_too_short(model):
        return Check("constancy", True, "The data are too short to show whether the plant changed.", could_run=False)
    if worst.is_gross:
        error_share, name = _best_split_by_a_state(model, project)
        if error_share > worst.error_share:
            finding = (
                f"The robot behaves differently at high and low values of {name}, in a way that the model misses. That "
                f"explains {error_share:.0%} of the one-step error, and time only {worst.error_share:.0%}."
            )
            return Check("constancy", True, finding)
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


def _is_too_short(model: Model) -> bool:
    """Whether a second set of coefficients would leave too few degrees of freedom for a test."""
    n, p = model.coefficients.shape
    return model.samples - 2 * p < n + SPARE_DOF


def _best_split_by_a_state(model: Model, project: Project) -> tuple[float, str]:
    """The most of the one-step error that a separate model for some range of one state explains, and that state."""
    shares = []
    for index, name in enumerate(project.state_names):
        values = model.data.history(model.data.inputs + index, 0)
        for level in np.quantile(values, [1 / 3, 1 / 2, 2 / 3]):
            shares.append((_chow_test(model, values > level, FALSE_ALARM)[0], name))
    return max(shares)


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
