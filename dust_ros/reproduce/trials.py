"""The paper's example, and one seeded trial of each of its experiments."""

import contextlib
from typing import Any

import numpy as np

from dust_ros.arrays import Array, excess
from dust_ros.errors import DustError
from dust_ros.estimation.model import fit_model
from dust_ros.estimation.regression import build_regression
from dust_ros.estimation.uncertainty import confidence_set
from dust_ros.paper import methods
from dust_ros.paper.network import train_network
from dust_ros.paper.noise import maximum_likelihood
from dust_ros.paper.synthesis import least_widening, task_polytopes
from dust_ros.project import Project, Start
from dust_ros.simulation.linear import simulate
from dust_ros.steering.covariance import solve_covariance
from dust_ros.steering.problem import Problem, Solution
from dust_ros.system import Lags, LinearSystem

PLANT = LinearSystem(np.array([[0.5, -0.5], [1, 0.5]]), np.eye(2), np.zeros(2), 0.01 * np.eye(2))
START = Start(mean=np.array([2.0, 10.0]), std=np.full(2, 1 / 3))
PROJECT = Project.from_dict(
    {
        "period": 1,
        "states": ["x1", "x2"],
        "inputs": ["u1", "u2"],
        "model": {"offset": False, "state_lags": 0, "input_lags": 0},
        "task": {
            "horizon": 10,
            "initial": {"mean": START.mean, "std": START.std},
            "target": {"mean": -1, "std": 1 / 6, "tolerance": 0.5},
            "state_cost": 1,
            "input_cost": 10,
        },
    }
)
KNOWN = {"design.noise_covariance": 0.01}
ALPHAS, RHOS, SIGMAS = (0.05, 0.1, 0.15, 0.2, 0.25), (0.0, 0.3, 0.6, 0.9, 1.2, 1.5), (0.1, 0.12, 0.14, 0.16)
LENGTHS = (30, 100, 300)
DESIGNS = ("certainty equivalence", "robust, noise known", "robust, noise estimated", "parametric", "certified")


def example(seed: int, samples: int = 30, changes: dict[str, Any] | None = None, sigma: float = 0.1) -> Problem:
    rng, plant = np.random.default_rng(seed), LinearSystem(PLANT.A, PLANT.B, PLANT.offset, sigma**2 * np.eye(2))
    episode = simulate(plant, rng.uniform(-1, 1, (samples, 2)), rng, rng.normal(size=2))
    return Problem(PROJECT.updated(changes or {}), fit_model(build_regression([episode], Lags(), False)), START)


def true_covariances(gains: Array) -> Array:
    covariances = [START.matrix]
    for K in gains:
        covariances.append((PLANT.A + K) @ covariances[-1] @ (PLANT.A + K).T + PLANT.noise)
    return np.array(covariances)


def true_means(solution: Solution) -> Array:
    means = [START.mean]
    for K, v, planned in zip(solution.gains, solution.feedforward, solution.mean, strict=False):
        means.append(PLANT.step(means[-1], v + K @ (means[-1] - planned)))
    return np.array(means)


def noise_error(seed: int) -> Array:
    """The spectral norm of the realisation's error, for 250 recordings."""
    rng, norms = np.random.default_rng(seed), []
    for _ in range(250):
        run = simulate(PLANT, rng.uniform(-1, 1, (30, 2)), rng, rng.normal(size=2))
        S, X1 = np.hstack([run.inputs, run.states])[:-1].T, run.states[1:].T
        norms.append(np.linalg.norm(X1 - np.hstack([PLANT.B, PLANT.A]) @ S - maximum_likelihood(S, X1).realisation, 2))
    return np.array(norms)


def least_boxes(seed: int) -> Array:
    """For each alpha, the least half-width of a terminal box that R-DD-MS can hold."""
    problem, boxes = example(seed), np.full(len(ALPHAS), np.inf)
    for index, alpha in enumerate(ALPHAS):
        with contextlib.suppress(DustError):
            boxes[index] = 0.5 * (1 + least_widening(problem, alpha, task_polytopes(problem)))
    return boxes


def feasible_spreads(seed: int) -> Array:
    """For each radius and noise, the true final covariance of R-DD-CS as in the paper; NaN if infeasible."""
    finals = np.full((len(RHOS), len(SIGMAS), 2, 2), np.nan)
    for j, sigma in enumerate(SIGMAS):
        changes = {"design.noise_covariance": sigma**2, "design.shared_multiplier": True}
        problem = methods.with_noise_estimate(example(seed, 30, changes, sigma))
        with contextlib.suppress(DustError):  # a larger radius is infeasible too
            for i, rho in enumerate(RHOS):
                covariance = START.matrix
                for K in methods.covariance_steering(problem, rho).gains:
                    covariance = (PLANT.A + K) @ covariance @ (PLANT.A + K).T + sigma**2 * np.eye(2)
                finals[i, j] = covariance
    return finals


def spread_met(seed: int) -> Array:
    """For each design and data length: 1 if the true spread meets the target, 0 if not, NaN if refused."""
    met = np.full((len(DESIGNS), len(LENGTHS)), np.nan)
    for j, samples in enumerate(LENGTHS):
        for i, design in enumerate(DESIGNS):
            problem = example(seed, samples, KNOWN if design in ("robust, noise known", "parametric") else {})
            with contextlib.suppress(DustError):
                met[i, j] = excess(true_covariances(_gains(design, problem))[-1], np.eye(2) / 36) <= 1
    return met


def _gains(design: str, problem: Problem) -> Array:
    if design == "certified":
        return solve_covariance(problem.covariance_program(confidence_set(problem.model, 0.1))).gains
    if design == "parametric":
        return methods.parametric(problem).gains
    problem = methods.with_noise_estimate(problem)
    return methods.covariance_steering(problem, methods.radius(problem) if "robust" in design else 0.0).gains


def closed_loop(seed: int) -> dict[str, tuple[Array, Array]]:
    """The true means and covariances of the four designs over 30 steps, where they are feasible."""
    problem, results = example(seed, 30, {**KNOWN, "task.horizon": 30}), {}
    for method in (None, methods.nominal, methods.robust, methods.parametric):
        with contextlib.suppress(DustError):
            solution = method(problem) if method else methods.model_based(problem.project, PLANT)
            results[method.__name__ if method else "model-based"] = (
                true_means(solution),
                true_covariances(solution.gains),
            )
    return results


def estimator_errors(trials: int) -> dict[str, Array]:
    """The squared error of each estimator on fresh recordings of 15 steps; the network's if it can be trained."""
    rng = np.random.default_rng(1)
    runs = [simulate(PLANT, rng.uniform(-1, 1, (15, 2)), rng, rng.normal(size=2)) for _ in range(50 * trials)]
    truth = np.array([(run.states[1:] - PLANT.step(run.states, run.inputs)[:-1]).T for run in runs])
    found = {
        "maximum likelihood": [maximum_likelihood(np.hstack([r.inputs, r.states])[:-1].T, r.states[1:].T) for r in runs]
    }
    with contextlib.suppress(DustError):
        network = train_network(PLANT, 15, examples=min(30_000, 750 * trials))
        found["network"] = [network.estimate(run.states.T, run.inputs[:-1].T) for run in runs]
    return {name: np.sum((truth - [e.realisation for e in found[name]]) ** 2, axis=(1, 2)) for name in found}
