"""Experiments on a known linear plant, and the exact outcome of a policy on it."""

import numpy as np

from dust_ros.arrays import Array, root, symmetric
from dust_ros.errors import InputError
from dust_ros.policy import Policy
from dust_ros.recordings.episode import Episode
from dust_ros.system import LinearSystem


def simulate(plant: LinearSystem, inputs: Array, rng: np.random.Generator, start: Array | None = None) -> Episode:
    """Record a known plant, ``x_(k+1) = A x_k + B u_k + offset + noise``, under given inputs.

    Args:
        plant: The plant, with n states and m inputs.
        inputs: ``(T, m)``.
        rng: Draws the Gaussian noise.
        start: The first state, ``(n,)``. Default: zero.

    Returns:
        An episode of T + 1 rows. Its last row repeats the last input.
    """
    forcing = inputs @ plant.B.T + plant.offset
    forcing += rng.standard_normal(forcing.shape) @ root(plant.noise).T
    states = np.zeros((len(inputs) + 1, len(plant.A)))
    if start is not None:
        states[0] = start
    for k in range(len(inputs)):
        states[k + 1] = plant.A @ states[k] + forcing[k]
    return Episode(states, inputs, source="simulation")


def propagate(policy: Policy, plant: LinearSystem, steps: int | None = None) -> tuple[Array, Array]:
    """Compute the exact mean and covariance of a known plant under a policy, from the policy's start.

    Commands are not clipped. With the law ``u = v_k + K_k (s - planned_k)``::

        mean_(k+1) = A mean_k + B (v_k + K_k (mean_k - planned_k)) + offset
        covariance_(k+1) = (A + B K_k) covariance_k (A + B K_k)' + noise

    Args:
        policy: The policy, whose stacked state has the length S.
        plant: A system of that stacked state. For a policy with lags, :meth:`LinearSystem.stacked` makes one.
        steps: How many steps to take. Default: the horizon. Further steps run the holding law.

    Returns:
        The means ``(steps + 1, S)`` and the covariances ``(steps + 1, S, S)``.

    Raises:
        InputError: If the plant has other shapes, or if the steps pass the horizon and there is no holding law.
    """
    if plant.B.shape != policy.model.B.shape:
        raise InputError(f"The plant's B is {plant.B.shape}, but the policy needs {policy.model.B.shape}.")
    means = [policy.mean[0]]
    covariances = [policy.covariance[0]]
    for k in range(policy.horizon if steps is None else steps):
        stage = policy.stage(k)
        if stage is None:
            raise InputError(f"The policy has no holding law, so it ends after {policy.horizon} steps.")
        K, v, planned = stage
        closed_loop = plant.A + plant.B @ K
        means.append(plant.step(means[k], v + K @ (means[k] - planned)))
        covariances.append(symmetric(closed_loop @ covariances[k] @ closed_loop.T) + plant.noise)
    return np.array(means), np.array(covariances)
