"""The exact moments of a law on linear robots with Gaussian noise, where no command is clipped."""

import numpy as np

from dust_ros.arrays import Array
from dust_ros.project import Project, Start
from dust_ros.system import LinearSystem
from dust_ros.verification.candidate import Candidate, start_covariance, start_mean
from dust_ros.verification.plausible import Robots
from dust_ros.verification.requirements import Moments, constraints_of

LARGEST = 1e100
"""A robot that diverges stops here, before any number overflows."""


def propagate_robots(project: Project, start: Start, law: Candidate, robots: Robots) -> tuple[Moments, Array, Array]:
    """Propagate ``mu+ = (A + B K) mu + c`` and ``Sigma+ = (A + B K) Sigma (A + B K)' + noise`` for each robot.

    Returns:
        The robots' moments, and the first robot's mean of ``[u; s]`` and covariance of ``s`` in the law's lags.
    """
    model = robots.model
    n, m = law.shape
    constraints = constraints_of(project)
    lags = law.lags.covering(model.lags)
    size = lags.size(n, m)
    own = law.lags.columns_in(lags, n, m)

    shift = LinearSystem.stacked(np.zeros((n, m + size)), model.noise, lags, m)
    dynamics = np.tile(np.hstack([shift.B, shift.A]), (len(robots), 1, 1))
    dynamics[:, :n, model.lags.columns_in(lags, n, m)] = robots.coefficients[..., : model.data.width]
    constants = robots.coefficients[..., model.data.width :].sum(axis=2)
    noise = robots.noise_maps @ model.noise @ robots.noise_maps.swapaxes(1, 2)
    directions = np.reshape([constraint.direction(lags) for constraint in constraints], (-1, m + size))

    # [u; s] = lifts[k] s + offsets[k], with no command after the last step.
    lifts = np.tile(np.eye(m + size, size, -m), (law.horizon + 1, 1, 1))
    lifts[:-1, :m, own[m:] - m] = law.gains
    offsets = np.zeros((law.horizon + 1, m + size))
    offsets[:-1, :m] = law.feedforward - np.einsum("kij,kj->ki", law.gains, law.mean[:-1])

    means = np.empty((law.horizon + 1, len(robots), size))
    state_covariances = np.empty((law.horizon + 1, len(robots), n, n))
    variances = np.empty((law.horizon + 1, len(robots), len(constraints)))
    first_covariances = []
    means[0] = start_mean(project, start, lags)
    covariance = np.tile(start_covariance(start, lags, m, model.noise), (len(robots), 1, 1))
    flat = dynamics.reshape(-1, m + size)
    for k, (lift, offset) in enumerate(zip(lifts, offsets, strict=True)):
        rows = directions @ lift
        state_covariances[k] = covariance[:, :n, :n]
        variances[k] = covariance.reshape(len(robots), -1) @ (rows[:, :, None] * rows[:, None]).reshape(-1, size**2).T
        first_covariances.append(covariance[0][np.ix_(own[m:] - m, own[m:] - m)])
        if k < law.horizon:
            closed = (flat @ lift).reshape(-1, size, size)
            means[k + 1] = np.einsum("rij,rj->ri", dynamics, means[k] @ lift.T + offset).clip(-LARGEST, LARGEST)
            means[k + 1, :, :n] += constants
            covariance = (closed @ covariance @ closed.swapaxes(1, 2)).clip(-LARGEST, LARGEST)
            covariance[:, :n, :n] += noise

    joint_means = means @ lifts.swapaxes(1, 2) + offsets[:, None]
    parts = (means[..., :n], state_covariances, joint_means @ directions.T, np.sqrt(np.abs(variances)))
    return Moments(*(part.swapaxes(0, 1) for part in parts)), joint_means[:, 0][:, own], np.array(first_covariances)
