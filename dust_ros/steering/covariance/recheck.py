"""Verifies gains with no solver in the loop, in the user's units."""

import dataclasses

import numpy as np

from dust_ros.arrays import Array, excess, symmetric
from dust_ros.steering.covariance.program import CovarianceProgram, CovarianceSolution, joint

_CLEARANCE = 1e-9
"""A multiplier is kept this share above the eigenvalues of ``W G W'``, so that the inverse exists."""
_LEAST_MULTIPLIER = 1e-300
"""Likewise where all those eigenvalues are zero."""


def propagate_bound(program: CovarianceProgram, gains: Array, multipliers: Array) -> Array:
    """Bound the covariance of every plant in the set under given gains.

    The Schur complement of the program's inequality gives the least next bound::

        Sigma+ = noise + l E + F G F' + F G W' inv(l I - W G W') W G F'

    It holds for any ``l`` above the eigenvalues of ``W G W'``. A multiplier that is too small is raised, so no input
    can make the result wrong.

    Args:
        program: The plants, the noise and the initial covariance.
        gains: ``K_k``, ``(N, m, S)``.
        multipliers: ``l_k``, ``(N,)``.

    Returns:
        The bounds on ``Sigma_k``, ``(N + 1, S, S)``.
    """
    F = program.dynamics
    W = program.error_weight
    covariances = [np.asarray(program.initial)]
    for gain, multiplier in zip(gains, multipliers, strict=True):
        G = joint(gain, covariances[-1])
        following = program.noise + F @ G @ F.T
        if program.uncertain:
            values, vectors = np.linalg.eigh(W @ G @ W.T)
            l = max(multiplier, values[-1] * (1 + _CLEARANCE), _LEAST_MULTIPLIER)
            cross = F @ G @ W.T @ vectors
            following += l * program.error_shape + cross / (l - values) @ cross.T
        covariances.append(symmetric(following))
    return np.array(covariances)


def recheck(
    program: CovarianceProgram, gains: Array, multipliers: Array, first_covariance: Array, solver: str
) -> CovarianceSolution | None:
    """Recompute what a solver's gains really give.

    Args:
        program: The program that was solved.
        gains: ``K_k``, ``(N, m, S)``.
        multipliers: ``l_k``, ``(N,)``.
        first_covariance: The solver's ``Sigma_0``. A stationary program must map it strictly into itself, and any
            other ignores it.
        solver: The solver's name, for the solution.

    Returns:
        The solution, or None if it breaks any inequality by any amount.
    """
    try:
        covariances = _valid_covariances(program, gains, multipliers, first_covariance)
        if covariances is None or _exceeds_a_bound(program, covariances):
            return None
    except np.linalg.LinAlgError:
        return None
    G = joint(gains, covariances[:-1])
    if _exceeds_a_budget(program, G):
        return None
    cost = np.sum(program.costs * G)
    if program.final_cost is not None:
        cost += np.sum(program.final_cost * covariances[-1])
    return CovarianceSolution(gains, covariances, multipliers, float(cost), solver)


def _valid_covariances(
    program: CovarianceProgram, gains: Array, multipliers: Array, first_covariance: Array
) -> Array | None:
    """The bounds on each ``Sigma_k``. None if they overflow, or if a stationary one is not invariant."""
    is_stationary = program.initial is None
    if is_stationary:
        program = dataclasses.replace(program, initial=first_covariance)
    with np.errstate(over="ignore", invalid="ignore"):
        covariances = propagate_bound(program, gains, multipliers)
    if not np.isfinite(covariances).all():
        return None
    if is_stationary:
        if excess(covariances[1], first_covariance) >= 1:
            return None
        covariances[1] = first_covariance
    return covariances


def _exceeds_a_bound(program: CovarianceProgram, covariances: Array) -> bool:
    return any(
        excess(bound.rows @ covariances[bound.step] @ bound.rows.T, bound.covariance) > 1 for bound in program.bounds
    )


def _exceeds_a_budget(program: CovarianceProgram, G: Array) -> bool:
    if program.directions is None:
        return False
    variances = np.einsum("ji,kil,jl->kj", program.directions, G, program.directions)  # f_j' G_k f_j
    return bool(np.any(variances > np.asarray(program.budgets)))
