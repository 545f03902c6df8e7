"""The paper's example, and one seeded trial of each of its experiments.

The trials are plain functions of a seed, so that worker processes can run them in any order.
"""

import contextlib
import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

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
from dust_ros.recordings.episode import Episode
from dust_ros.simulation.linear import simulate
from dust_ros.steering.covariance import solve_covariance
from dust_ros.steering.problem import Problem, Solution
from dust_ros.system import Lags, LinearSystem, covariance_steps

PLANT = LinearSystem(A=np.array([[0.5, -0.5], [1, 0.5]]), B=np.eye(2), offset=np.zeros(2), noise=0.01 * np.eye(2))
START = Start(mean=np.array([2.0, 10.0]), std=np.full(2, 1 / 3))
TOLERANCE = 0.5
"""The half-width of the box that the final mean must be in."""
PROJECT = Project.from_dict(
    {
        "period": 1,
        "states": ["x1", "x2"],
        "inputs": ["u1", "u2"],
        "model": {"offset": False, "state_lags": 0, "input_lags": 0},
        "task": {
            "horizon": 10,
            "initial": {"mean": START.mean, "std": START.std},
            "target": {"mean": -1, "std": 1 / 6, "tolerance": TOLERANCE},
            "state_cost": 1,
            "input_cost": 10,
        },
    }
)
KNOWN = {"design.noise_covariance": 0.01}
"""The change to the project that tells a method the plant's true noise."""
SAMPLES = 30
"""The length T of a recording, unless an experiment varies it."""

ALPHAS = (0.05, 0.1, 0.15, 0.2, 0.25)
"""The model errors of the paper's Table 2."""
RHOS = (0.0, 0.3, 0.6, 0.9, 1.2, 1.5)
"""The radii of its Table 3, in rising order."""
NOISE_STDS = (0.1, 0.12, 0.14, 0.16)
"""The noise levels of that table."""
LENGTHS = (30, 100, 300)
"""The lengths of recording at which the designs are tried on the true plant."""
DESIGNS = ("certainty equivalence", "robust, noise known", "robust, noise estimated", "parametric", "certified")
"""The designs that are tried there."""
CERTIFIED_RISK = 0.1
"""The risk of the confidence set that the last of them designs for."""
CLOSED_LOOP_HORIZON = 30
CLOSED_LOOP_DESIGNS: dict[str, Callable[[Problem], Solution]] = {
    "model-based": lambda problem: methods.model_based(problem.project, PLANT),
    "nominal": methods.nominal,
    "robust": methods.robust,
    "parametric": methods.parametric,
}

ERRORS_PER_TRIAL = 250
"""With the default 40 trials, the quantiles of Table 1 then come from 10,000 errors."""
ESTIMATOR_SAMPLES = 15
"""The length of the recordings on which the noise estimators are compared."""
ESTIMATOR_TESTS_PER_TRIAL = 50
TRAINING_RUNS_PER_TRIAL = 750
"""A study with few trials trains the network less, and so stays quick."""
MOST_TRAINING_RUNS = 30_000
"""The default 40 trials reach this. More trials do not lengthen the training."""


class TrueMoments(NamedTuple):
    """The true distribution of the state at each step.

    Attributes:
        means: ``(N + 1, 2)``.
        covariances: ``(N + 1, 2, 2)``.
    """

    means: Array
    covariances: Array


def example(seed: int, samples: int = SAMPLES, changes: dict[str, Any] | None = None, sigma: float = 0.1) -> Problem:
    """Record the paper's plant, and pose the paper's task on the least-squares model.

    Unlike :func:`dust_ros.make_problem`, this takes every sample as it is, however short the recording.

    Args:
        seed: Seeds the recording.
        samples: Its length, T.
        changes: Settings to change in ``PROJECT``, as for ``Project.updated``.
        sigma: The standard deviation of the plant's noise.

    Returns:
        The problem.
    """
    episode = _record(_plant_with_noise(sigma), samples, np.random.default_rng(seed))
    model = fit_model(build_regression([episode], Lags(), False))
    project = PROJECT.updated(changes or {})
    return Problem(project, model, project.task.initial or START)


def noise_errors(seed: int) -> Array:
    """For Table 1: give ``||Xi - Xi^||`` of the maximum-likelihood estimate, for ``ERRORS_PER_TRIAL`` recordings."""
    rng = np.random.default_rng(seed)
    norms = []
    for _ in range(ERRORS_PER_TRIAL):
        episode = _record(PLANT, SAMPLES, rng)
        norms.append(np.linalg.norm(_true_noise(episode) - _likeliest_noise(episode), 2))
    return np.array(norms)


def least_boxes(seed: int) -> Array:
    """For Table 2: give the least half-width of a final box that R-DD-MS can hold, for each of ``ALPHAS``.

    It is infinite where the program has no solution.
    """
    problem = example(seed)
    half_widths = np.full(len(ALPHAS), np.inf)
    for index, alpha in enumerate(ALPHAS):
        with contextlib.suppress(DustError):
            widening = least_widening(problem, alpha, task_polytopes(problem))  # counts in tolerances
            half_widths[index] = TOLERANCE * (1 + widening)
    return half_widths


def final_covariances(seed: int) -> Array:
    """For Table 3: give the true final covariance under R-DD-CS, with the noise known and one shared multiplier.

    Returns:
        ``(len(RHOS), len(NOISE_STDS), 2, 2)``, with NaN where the program is infeasible.
    """
    finals = np.full((len(RHOS), len(NOISE_STDS), 2, 2), np.nan)
    for j, sigma in enumerate(NOISE_STDS):
        changes = {"design.noise_covariance": sigma**2, "design.shared_multiplier": True}
        problem = methods.with_noise_estimate(example(seed, SAMPLES, changes, sigma))
        with contextlib.suppress(DustError):  # once a radius is infeasible, the larger ones are too
            for i, rho in enumerate(RHOS):
                gains = methods.covariance_steering(problem, rho).gains
                finals[i, j] = _true_covariances(_plant_with_noise(sigma), gains)[-1]
    return finals


def spread_met(seed: int) -> Array:
    """Try each design on the true plant, for each length of recording.

    Returns:
        ``(len(DESIGNS), len(LENGTHS))``: 1 if the true final spread meets the target, 0 if not, NaN for a refusal.
    """
    met = np.full((len(DESIGNS), len(LENGTHS)), np.nan)
    for j, samples in enumerate(LENGTHS):
        for i, design in enumerate(DESIGNS):
            knows_noise = design in ("robust, noise known", "parametric")
            problem = example(seed, samples, KNOWN if knows_noise else {})
            with contextlib.suppress(DustError):
                final = _true_covariances(PLANT, _gains(design, problem))[-1]
                met[i, j] = excess(final, PROJECT.task.target.bound) <= 1
    return met


def closed_loops(seed: int) -> dict[str, TrueMoments]:
    """Give the true moments under each of ``CLOSED_LOOP_DESIGNS`` that is feasible."""
    problem = example(seed, SAMPLES, {**KNOWN, "task.horizon": CLOSED_LOOP_HORIZON})
    moments = {}
    for name, method in CLOSED_LOOP_DESIGNS.items():
        with contextlib.suppress(DustError):
            solution = method(problem)
            moments[name] = TrueMoments(_true_means(solution), _true_covariances(PLANT, solution.gains))
    return moments


def estimator_errors(trials: int) -> dict[str, Array]:
    """Give each estimator's squared error on fresh recordings. The network is left out if it cannot be trained."""
    rng = np.random.default_rng(1)  # the network trains on the seed 0
    episodes = [_record(PLANT, ESTIMATOR_SAMPLES, rng) for _ in range(ESTIMATOR_TESTS_PER_TRIAL * trials)]
    realisations = {"maximum likelihood": [_likeliest_noise(episode) for episode in episodes]}
    with contextlib.suppress(DustError):
        examples = min(MOST_TRAINING_RUNS, TRAINING_RUNS_PER_TRIAL * trials)
        network = train_network(PLANT, ESTIMATOR_SAMPLES, examples=examples)
        estimates = [network.estimate(episode.states.T, episode.inputs[:-1].T) for episode in episodes]
        realisations["network"] = [estimate.realisation for estimate in estimates]
    truth = np.array([_true_noise(episode) for episode in episodes])
    return {name: np.sum((truth - estimated) ** 2, axis=(1, 2)) for name, estimated in realisations.items()}


def _plant_with_noise(sigma: float) -> LinearSystem:
    return dataclasses.replace(PLANT, noise=sigma**2 * np.eye(2))


def _record(plant: LinearSystem, samples: int, rng: np.random.Generator) -> Episode:
    """Run the experiment: inputs drawn uniformly from [-1, 1], from a standard normal start."""
    inputs = rng.uniform(-1, 1, (samples, 2))
    return simulate(plant, inputs, rng, start=rng.normal(size=2))


def _true_noise(episode: Episode) -> Array:
    """Give ``Xi``, ``(2, T)``."""
    expected = PLANT.step(episode.states, episode.inputs)[:-1]
    return (episode.states[1:] - expected).T


def _likeliest_noise(episode: Episode) -> Array:
    """Give the maximum-likelihood ``Xi^``, ``(2, T)``."""
    S = np.hstack([episode.inputs, episode.states])[:-1].T
    X1 = episode.states[1:].T
    return maximum_likelihood(S, X1).realisation


def _gains(design: str, problem: Problem) -> Array:
    """Give the gains of one of ``DESIGNS``. Only the spread is judged, so no plan is needed."""
    if design == "certified":
        plants = confidence_set(problem.model, CERTIFIED_RISK)
        return solve_covariance(problem.covariance_program(plants)).gains
    if design == "parametric":
        return methods.parametric(problem).gains
    problem = methods.with_noise_estimate(problem)
    rho = 0.0 if design == "certainty equivalence" else methods.radius(problem)
    return methods.covariance_steering(problem, rho).gains


def _true_covariances(plant: LinearSystem, gains: Array) -> Array:
    m = plant.B.shape[1]
    return np.array([G[m:, m:] for G in covariance_steps([plant.F] * len(gains), gains, START.matrix, plant.noise)])


def _true_means(solution: Solution) -> Array:
    means = [START.mean]
    for K, v, planned in zip(solution.gains, solution.feedforward, solution.mean[:-1], strict=True):
        means.append(PLANT.step(means[-1], v + K @ (means[-1] - planned)))
    return np.array(means)
