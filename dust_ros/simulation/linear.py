"""Experiments on a known linear plant, and the exact outcome of a policy on it."""

import numpy as np

from dust_ros.arrays import Array, root, symmetric
from dust_ros.errors import InputError
from dust_ros.policy import Policy
from dust_ros.recordings.episode import Episode
from dust_ros.system import LinearSystem


def simulate(plant: LinearSystem, inputs: Array, rng: np.random.Generator, start: Array | None = None) -> Episode:
    """Drive a plant with ``inputs`` ``(T, m)`` from ``start`` (default zero). The episode has T + 1 rows."""
    pushes = inputs @ plant.B.T + plant.offset
    pushes += rng.standard_normal(pushes.shape) @ root(plant.noise).T
    states = np.zeros((len(inputs) + 1, len(plant.A)))
    states[0] = 0.0 if start is None else start
    for k, push in enumerate(pushes):
        states[k + 1] = plant.A @ states[k] + push
    return Episode(states, inputs, source="simulation")


def propagate(policy: Policy, plant: LinearSystem, steps: int | None = None) -> tuple[Array, Array]:
    """The exact mean ``(steps + 1, S)`` and covariance of the stacked state under a policy, unclipped.

    ``plant`` is a system of the policy's stacked state, as :meth:`LinearSystem.stacked` makes. ``steps``
    defaults to the horizon; more run the holding law.
    """
    if plant.B.shape != policy.model.B.shape:
        raise InputError(f"The plant's B is {plant.B.shape}, but the policy needs {policy.model.B.shape}.")
    means, covariances = [policy.mean[0]], [policy.covariance[0]]
    for step in range(policy.horizon if steps is None else steps):
        stage = policy.stage(step)
        if stage is None:
            raise InputError(f"The policy has no holding law, so it ends after {policy.horizon} steps.")
        gain, feedforward, planned = stage
        closed = plant.A + plant.B @ gain
        means.append(plant.step(means[-1], feedforward + gain @ (means[-1] - planned)))
        covariances.append(symmetric(closed @ covariances[-1] @ closed.T) + plant.noise)
    return np.array(means), np.array(covariances)
