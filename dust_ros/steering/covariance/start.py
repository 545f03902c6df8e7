"""Where the stage-wise solver starts. Slacks of about the solution's size and shape halve its iterations.

They are guessed from the covariances of an LQR on the estimated plant. The duals are ``Z = mu inv(S)``, so the start
is perfectly centred. It need not be feasible, so the constants here affect only the number of iterations.
"""

from typing import NamedTuple

import numpy as np

from dust_ros.arrays import Array
from dust_ros.steering.covariance.chain import Chain
from dust_ros.steering.covariance.cones import Cones
from dust_ros.system import covariance_steps

_INFLATION = 1.5
"""The slacks are this many times the LQR's covariances, since the robust ones are wider."""
_DIAGONAL_SHARE = 0.1
"""Each variance v first grows by this share of ``1 + v``. The LQR's ``G_k`` are singular, and a slack must not be."""
_MULTIPLIER_SHARE = 0.3
"""The slack in the block ``l I - W G W'`` is this share of a rough guess of ``l``."""
_FIRST_MU = 5.0
"""Slack times dual, in multiples of the LQR's cost per step and signal. More starts further from the boundary."""
_STATIONARY_STEPS = 10
"""For a stationary program, so many steps stand in for an infinite horizon."""


class Iterate(NamedTuple):
    """The state of the interior-point method: a point ``x``, and the members ``S`` and ``Z``."""

    point: Array
    slacks: Array
    duals: Array


def first_iterate(cones: Cones) -> Iterate:
    """The iterate to start from. All variables of its point are zero."""
    chain = cones.chain
    d = chain.inputs + chain.size
    identity = np.eye(d)
    costs = chain.costs if chain.ahead else np.repeat(chain.costs, _STATIONARY_STEPS + 1, axis=0)
    costs = costs + identity / d  # a cost on everything makes the LQR firm
    G = _lqr_moments(chain, _lqr_gains(chain, costs))
    G = _INFLATION * (G + _DIAGONAL_SHARE * (1 + G) * identity)
    slacks = _slacks(cones, G)
    mu = _FIRST_MU * np.vdot(costs[: chain.stages], G) / chain.stages / d
    return Iterate(chain.fixed, slacks, mu * cones.inverse(slacks))


def _lqr_gains(chain: Chain, costs: Array) -> Array:
    """The gains of the Riccati recursion ``H = C + F'PF``, ``K = -inv(H_uu) H_us``, ``P = H_ss + H_su K``."""
    m = chain.inputs
    F = chain.F[: chain.size]
    P = costs[-1, m:, m:]
    gains = []
    for C in reversed(costs[:-1]):
        H = C + F.T @ P @ F
        K = -np.linalg.solve(H[:m, :m], H[:m, m:])
        P = H[m:, m:] + H[m:, :m] @ K
        gains.append(K)
    return np.array(gains[::-1])


def _lqr_moments(chain: Chain, gains: Array) -> Array:
    """The covariance of ``[u; s]`` at each stage under some gains, ``(stages, d, d)``."""
    m = chain.inputs
    S = chain.size
    if not chain.ahead:
        gains = np.repeat(gains[:1], _STATIONARY_STEPS + 1, axis=0)
    initial = chain.unpack(chain.fixed[:1])[0, m:, m:]
    moments = np.array(list(covariance_steps([chain.F[:S]] * len(gains), gains, initial, chain.noise[:S, :S])))
    return moments if chain.ahead else moments[-2:-1]


def _slacks(cones: Cones, G: Array) -> Array:
    """A member strictly inside the cones, with each slack about as large as the terms of its inequality."""
    chain = cones.chain
    N = chain.steps
    m = chain.inputs
    S = chain.size
    P = cones.bound_rows
    W = chain.F[S:]

    trace = np.einsum("kii->k", G[:N])
    weighted_trace = np.einsum("kii->k", W @ G[:N] @ W.T)
    l = _MULTIPLIER_SHARE * (np.sqrt(trace * weighted_trace / (m + S)) + weighted_trace)
    variances = np.einsum("ji,kil,jl->kj", chain.directions, G, chain.directions)

    member = np.zeros_like(cones.constant)
    slacks = cones.parts(member)
    slacks.covariances[:N] = G[:N]
    slacks.covariances[N:] = _INFLATION * np.eye(m + S) + P @ G[chain.bound_stages] @ P.swapaxes(1, 2)
    slacks.steps[:, :S, :S] = G[chain.ahead :, m:, m:]
    slacks.steps[:, S:, S:] = l[:, None, None] * np.eye(len(W))
    slacks.budgets[:] = _INFLATION + variances[chain.budgeted]
    return member
