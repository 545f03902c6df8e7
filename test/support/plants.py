"""Known plants, projects for them, and the true outcome of a policy."""

import numpy as np

from dust_ros import Episode, LinearSystem, Project, propagate, simulate
from dust_ros.arrays import excess

PAPER = LinearSystem(np.array([[0.5, -0.5], [1, 0.5]]), np.eye(2), np.zeros(2), 0.01 * np.eye(2))
CART = LinearSystem(np.array([[1, 0.1], [0, 0.9]]), np.array([[0.005], [0.1]]), np.zeros(2), np.diag([1e-5, 1e-4]))


def project(n, m, task=None, **sections):
    """A loose task for n states x0, x1, ... and m inputs u0, u1, ..., with any keys of it or sections replaced."""
    task = {
        "horizon": 10,
        "initial": {"mean": 0, "std": 0.3},
        "target": {"mean": 0, "std": 1},
        **(task or {}),
    }
    names = {"states": [f"x{i}" for i in range(n)], "inputs": [f"u{i}" for i in range(m)]}
    return Project.from_dict({"period": 0.1, **names, "task": task, **sections})


def random_plant(rng, n, m, noise=0.1):
    """A stable plant with an offset, and correlated noise of about this standard deviation."""
    A = rng.normal(size=(n, n))
    A *= rng.uniform(0.5, 0.95) / np.abs(np.linalg.eigvals(A)).max()
    D = noise * (np.eye(n) + 0.2 * rng.normal(size=(n, n)))
    return LinearSystem(A, rng.normal(size=(n, m)), 0.1 * rng.normal(size=n), D @ D.T)


def record(plant, rng, samples, size=1.0):
    """An episode under white Gaussian commands with the standard deviation ``size``."""
    return simulate(plant, size * rng.normal(size=(samples, plant.B.shape[1])), rng)


def record_under_feedback(plant, gain, rng, samples):
    """A stabilising gain with moving set points and dither."""
    states = [np.zeros(len(plant.A))]
    inputs = []
    set_points = np.repeat(rng.uniform(-1, 1, samples // 40 + 1), 40)
    for k in range(samples):
        inputs.append(gain @ states[-1] - gain[:, 0] * set_points[k] + rng.normal(size=len(gain)))
        states.append(rng.multivariate_normal(plant.step(states[-1], inputs[-1]), plant.noise))
    return Episode(states, inputs)


def moments(policy, plant, steps=None):
    """The exact moments of the stacked state on a plant that has no lags of its own."""
    n, m = plant.B.shape
    unused_lags = np.zeros((n, policy.mean.shape[1] - n))
    coefficients = np.hstack([plant.B, plant.A, unused_lags, plant.offset[:, None]])
    return propagate(policy, LinearSystem.stacked(coefficients, plant.noise, policy.lags, m), steps)


def meets(goal, mean, covariance):
    """Whether a mean is within a goal's tolerances, and a covariance below its bound."""
    near = np.all(np.abs(mean[goal.aimed] - goal.mean[goal.aimed]) <= goal.tolerances[goal.aimed])
    return bool(near and excess(covariance[np.ix_(goal.bounded, goal.bounded)], goal.bound) <= 1)


def is_true(policy, plant, settings):
    """Whether the policy meets the target and every waypoint on the true plant."""
    means, covariances = moments(policy, plant)
    return all(meets(goal, means[goal.step], covariances[goal.step]) for goal in settings.task.goals)
