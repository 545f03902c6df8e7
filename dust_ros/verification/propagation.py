"""The exact moments of a law on linear robots with Gaussian noise, where no command is clipped.

For the robot ``s+ = A s + B u + c + e`` under the law ``u = K_k s + v_k``::

    mu+    = (A + B K_k) mu + B v_k + c
    Sigma+ = (A + B K_k) Sigma (A + B K_k)' + cov(e)
"""

from typing import NamedTuple

import numpy as np

from dust_ros.arrays import Array
from dust_ros.project import Project, Start
from dust_ros.system import shift_matrix
from dust_ros.verification.candidate import CandidateLaw, start_covariance, start_mean
from dust_ros.verification.moments import Moments
from dust_ros.verification.plausible import Robots
from dust_ros.verification.requirements import constraints_of

LARGEST = 1e100
"""A robot that diverges stops here, before any number overflows."""


class ExactMoments(NamedTuple):
    """The result of :func:`propagate_robots`.

    Attributes:
        moments: Those of every robot.
        model_mean: The model's mean of ``[u; s]`` in the law's lags, ``(T + 1, m + S)``.
        model_covariance: The model's covariance of ``s`` in the law's lags, ``(T + 1, S, S)``.
    """

    moments: Moments
    model_mean: Array
    model_covariance: Array


def propagate_robots(project: Project, start: Start, law: CandidateLaw, robots: Robots) -> ExactMoments:
    """Propagate each robot's mean and covariance over the steps of a law. The model must have no terms."""
    model = robots.model
    n, m = law.shape
    count = len(robots)
    lags = law.lags.covering(model.lags)
    size = lags.size(n, m)
    law_columns = law.lags.columns_in(lags, n, m)  # where the law's [u; s] stands in that of these lags
    law_states = law_columns[m:] - m

    dynamics = np.tile(shift_matrix(lags, n, m), (count, 1, 1))  # [B A] of each robot
    dynamics[:, :n, model.lags.columns_in(lags, n, m)] = robots.linear
    dynamics_rows = dynamics.reshape(-1, m + size)  # one large product is quicker than R small ones
    constants = robots.constants
    noise = robots.noise_maps @ model.noise @ robots.noise_maps.swapaxes(1, 2)
    directions = np.reshape([constraint.direction(lags) for constraint in constraints_of(project)], (-1, m + size))

    # [u; s] = [K_k; I] s + offsets[k], with no command after the last step.
    KI_by_step = np.tile(np.eye(m + size, size, -m), (law.horizon + 1, 1, 1))
    KI_by_step[:-1, :m, law_states] = law.gains
    offsets = np.zeros((law.horizon + 1, m + size))
    offsets[:-1, :m] = law.offsets

    means = np.empty((law.horizon + 1, count, size))
    state_covariances = np.empty((law.horizon + 1, count, n, n))
    constraint_variances = np.empty((law.horizon + 1, count, len(directions)))
    model_covariances = []
    means[0] = start_mean(project, start, lags)
    covariance = np.tile(start_covariance(start, lags, m, model.noise), (count, 1, 1))
    for k, (KI, offset) in enumerate(zip(KI_by_step, offsets, strict=True)):
        state_covariances[k] = covariance[:, :n, :n]
        constraint_variances[k] = _variances_along(directions @ KI, covariance)
        model_covariances.append(covariance[0][np.ix_(law_states, law_states)])
        if k == law.horizon:
            break
        means[k + 1] = np.einsum("rij,rj->ri", dynamics, means[k] @ KI.T + offset).clip(-LARGEST, LARGEST)
        means[k + 1, :, :n] += constants
        closed_loop = (dynamics_rows @ KI).reshape(count, size, size)
        covariance = (closed_loop @ covariance @ closed_loop.swapaxes(1, 2)).clip(-LARGEST, LARGEST)
        covariance[:, :n, :n] += noise

    joint_means = means @ KI_by_step.swapaxes(1, 2) + offsets[:, None]
    moments = Moments(
        mean=means[..., :n].swapaxes(0, 1),
        covariance=state_covariances.swapaxes(0, 1),
        constraint_mean=(joint_means @ directions.T).swapaxes(0, 1),
        constraint_std=np.sqrt(np.abs(constraint_variances)).swapaxes(0, 1),
    )
    return ExactMoments(moments, joint_means[:, 0][:, law_columns], np.array(model_covariances))


def _variances_along(directions: Array, covariances: Array) -> Array:
    """``d' Sigma d`` for the covariances ``(R, S, S)`` and the directions ``(L, S)`` in one product, ``(R, L)``."""
    count, size, _ = covariances.shape
    outer_products = directions[:, :, None] * directions[:, None]
    return covariances.reshape(count, -1) @ outer_products.reshape(-1, size**2).T
