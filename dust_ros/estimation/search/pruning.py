"""Takes out the terms that later ones made needless, by backward elimination.

With the terms' values ``Phi``, their coefficients ``w_j`` and the scatter ``V``, leaving out term j raises the
log-determinant of the scatter by its loss::

    log(1 + w_j' inv(V) w_j / inv(Phi'Phi)_jj)
"""

from collections.abc import Sequence

import numpy as np

from dust_ros.arrays import Array
from dust_ros.estimation.model import NOISE_FLOOR
from dust_ros.estimation.regression import Regression
from dust_ros.estimation.search.candidates import is_wanted
from dust_ros.estimation.search.criterion import COLLINEAR_SHARE, RANK_TOLERANCE, least_error
from dust_ros.project.wanted_terms import WantedTerm
from dust_ros.terms import Term


def pruned(data: Regression, wanted_terms: Sequence[WantedTerm], threshold: float) -> tuple[Term, ...]:
    """Drop the term with the least loss, for as long as that loss is small.

    Args:
        data: The rows, with the terms.
        wanted_terms: The entries of ``model.terms``. The most useful term of each stays, whatever its loss.
        threshold: The loss from which a term stays.

    Returns:
        The terms that stay, in their order.
    """
    columns, successors = _beyond_the_linear_part(data)
    kept = list(range(len(data.terms)))
    while kept:
        losses = _losses(columns[:, kept], successors, data)
        for wanted in wanted_terms:
            matching = [place for place, index in enumerate(kept) if is_wanted(data.terms[index], wanted)]
            most_useful = max(matching, key=losses.__getitem__)
            losses[most_useful] = np.inf
        if losses.min() >= threshold:
            break
        del kept[int(losses.argmin())]
    return tuple(data.terms[index] for index in kept)


def _beyond_the_linear_part(data: Regression) -> tuple[Array, Array]:
    """The factor's columns for the terms, at unit length, and for the successors, less what the linear part fits."""
    linear = data.factor[:, : data.first_term]
    linear = linear / np.linalg.norm(linear, axis=0)
    others = data.factor[:, data.first_term :]
    unexplained = others - linear @ np.linalg.lstsq(linear, others, rcond=RANK_TOLERANCE)[0]
    columns, successors = np.split(unexplained, [len(data.terms)], axis=1)
    return columns / np.linalg.norm(columns, axis=0), successors


def _losses(Phi: Array, successors: Array, data: Regression) -> Array:
    """The module's formula, for each column of ``Phi``."""
    inverse = np.linalg.inv(Phi.T @ Phi + COLLINEAR_SHARE**2 * np.eye(Phi.shape[1]))
    w = inverse @ Phi.T @ successors
    residuals = successors - Phi @ w
    V = residuals.T @ residuals
    V += np.diag(NOISE_FLOOR * np.diag(V) + len(data) * least_error(data) ** 2)  # the floor that the misfit has
    return np.log1p(np.sum(w * np.linalg.solve(V, w.T).T, axis=1) / np.diag(inverse))
