"""Where the stage-wise solver starts. Slacks of about the solution's size and shape halve its iterations."""

import numpy as np

from dust_ros.arrays import Array
from dust_ros.steering.covariance.cones import Cones
from dust_ros.steering.covariance.program import joint

_ROOM = 1.5
"""How many times the LQR's covariances the slacks are."""
_PRICE = 5.0
"""Slack times dual, in multiples of the LQR's cost per step and signal."""
_STATIONARY_STEPS = 10


def first_guess(cones: Cones) -> tuple[Array, Array, Array]:
    """A point, slacks and duals, from the covariances that a firm LQR gives on the estimate. They are centred."""
    chain = cones.chain
    m, S, N = chain.inputs, chain.size, chain.steps
    F, W, unit = chain.F[:S], chain.F[S:], np.eye(m + S)
    costs = chain.costs if chain.ahead else np.repeat(chain.costs, _STATIONARY_STEPS + 1, axis=0)
    costs = costs + unit / len(unit)
    P, gains = costs[-1, m:, m:], []
    for cost in costs[-2::-1]:
        H = cost + F.T @ P @ F
        gains.append(-np.linalg.solve(H[:m, :m], H[:m, m:]))
        P = H[m:, m:] + H[m:, :m] @ gains[-1]
    closed, noise = F[:, m:] + F[:, :m] @ np.array(gains[::-1]), chain.noise[:S, :S]
    covariances = [chain.unpack(chain.fixed[:1])[0, m:, m:]]
    for A in closed if chain.ahead else [closed[0]] * _STATIONARY_STEPS:
        covariances.append(A @ covariances[-1] @ A.T + noise)
    Sigma = np.array(covariances if chain.ahead else covariances[-1:])
    G = joint(np.array([*gains[::-1], np.zeros((m, S))])[: len(Sigma)], Sigma)
    G = _ROOM * (G + 0.1 * (1 + G) * unit)

    slacks = np.zeros_like(cones.constant)
    small, large, numbers = cones.parts(slacks)
    small[:N] = G[:N]
    small[N:] = _ROOM * unit + cones.bound_rows @ G[chain.bound_stages] @ cones.bound_rows.swapaxes(1, 2)
    large[:, :S, :S] = G[chain.ahead :, m:, m:]
    whole, uncertain = np.einsum("kii->k", G[:N]), np.einsum("kii->k", W @ G[:N] @ W.T)
    l = 0.3 * (np.sqrt(whole * uncertain / len(unit)) + uncertain)
    large[:, S:, S:] = l[:, None, None] * np.eye(len(W))
    numbers[:] = _ROOM + np.einsum("ji,kil,jl->kj", chain.directions, G, chain.directions)[chain.budgeted]
    price = _PRICE * np.vdot(costs[: len(G)], G) / len(G) / len(unit)
    return chain.fixed, slacks, price * cones.inverse(slacks)
