"""Verifies gains with no solver in the loop, in the user's units."""

import dataclasses

import numpy as np

from dust_ros.arrays import Array, excess, symmetric
from dust_ros.steering.covariance.program import CovarianceProgram, CovarianceSolution, joint


def propagate_bound(program: CovarianceProgram, gains: Array, multipliers: Array) -> Array:
    """The covariances ``(N + 1, S, S)`` that bound every plant in the set under given gains.

    ``Sigma+ = noise + l E + F G F' + F G W' inv(l I - W G W') W G F'`` is a bound for any ``l`` above the
    eigenvalues of ``W G W'``, so a multiplier that is too small is raised and no input can make this wrong.
    """
    F, W = program.dynamics, program.error_weight
    covariances = [np.asarray(program.initial)]
    for gain, multiplier in zip(gains, multipliers, strict=True):
        G = joint(gain, covariances[-1])
        following = program.noise + F @ G @ F.T
        if program.uncertain:
            values, vectors = np.linalg.eigh(W @ G @ W.T)
            l = max(multiplier, values[-1] * (1 + 1e-9), 1e-300)
            cross = F @ G @ W.T @ vectors
            following += l * program.error_shape + cross / (l - values) @ cross.T
        covariances.append(symmetric(following))
    return np.array(covariances)


def recheck(
    program: CovarianceProgram, gains: Array, multipliers: Array, first: Array, solver: str
) -> CovarianceSolution | None:
    """The solution that the gains really give, or None if it breaks any inequality by any amount.

    ``first`` is the solver's ``Sigma_0``, which a stationary program must map strictly into itself.
    """
    start = first if program.initial is None else program.initial
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            covariances = propagate_bound(dataclasses.replace(program, initial=start), gains, multipliers)
        if not np.isfinite(covariances).all():
            return None
        if program.initial is None:
            if excess(covariances[1], first) >= 1:
                return None
            covariances[1] = first
        if any(excess(b.rows @ covariances[b.step] @ b.rows.T, b.covariance) > 1 for b in program.bounds):
            return None
    except np.linalg.LinAlgError:
        return None
    G = joint(gains, covariances[:-1])
    if program.directions is not None:
        variances = np.einsum("ji,kil,jl->kj", program.directions, G, program.directions)
        if np.any(variances > np.asarray(program.budgets)):
            return None
    cost = np.sum(program.costs * G)
    if program.final_cost is not None:
        cost += np.sum(program.final_cost * covariances[-1])
    return CovarianceSolution(gains, covariances, multipliers, float(cost), solver)
