"""The paper's designs as values of ``design.method``, and the baseline for a known plant."""

import dataclasses

import numpy as np

from dust_ros.arrays import Array
from dust_ros.errors import InputError
from dust_ros.estimation.model import Model
from dust_ros.estimation.regression import Regression
from dust_ros.estimation.uncertainty import UncertaintySet
from dust_ros.paper import bounds, noise
from dust_ros.paper.network import NoiseNetwork
from dust_ros.paper.parametric import parametric_steering
from dust_ros.paper.plans import mean_steering
from dust_ros.paper.synthesis import robust_mean_steering, task_polytopes
from dust_ros.project import Project
from dust_ros.steering.covariance import CovarianceSolution, solve_covariance
from dust_ros.steering.limits import limits_of
from dust_ros.steering.problem import Problem, Solution
from dust_ros.system import Lags, LinearSystem


def nominal(problem: Problem) -> Solution:
    """DD-CS and DD-MS on the estimated noise realisation."""
    problem = with_noise_estimate(problem)
    feedback = covariance_steering(problem)
    reason = "The nominal method takes the estimate for the true plant, so it guarantees neither mean nor spread."
    return _solution(problem, feedback.gains, mean_steering(problem), feedback.covariances, reason)


def robust(problem: Problem) -> Solution:
    """R-DD-CS, and R-DD-MS in its per-step form."""
    problem = with_noise_estimate(problem)
    rho = radius(problem)
    feedback = covariance_steering(problem, rho)
    alpha = bounds.model_error_bound(rho, problem.model.data.regressors.T)
    plan = robust_mean_steering(problem, alpha, task_polytopes(problem)).plan
    reasons = [
        "The robust method bounds the mean only under a feedback on the true mean, which one robot cannot measure "
        "and a policy file does not carry, so the mean is not guaranteed."
    ]
    if problem.project.design.noise_covariance is None:
        reasons.append("It takes the estimated noise covariance for the true one, so the spread is not guaranteed.")
    return _solution(problem, feedback.gains, plan, feedback.covariances, *reasons)


def parametric(problem: Problem) -> Solution:
    """PU-DD-DS."""
    problem = with_noise_estimate(problem)
    gains, plan, covariances, _ = parametric_steering(problem)
    reason = "The parametric method meets the spread only on average over models, and does not guarantee the mean."
    return _solution(problem, gains, plan, covariances, reason)


def model_based(project: Project, plant: LinearSystem) -> Solution:
    """Mean and covariance steering of a known plant. With no data, each signal counts as having unit spread."""
    (n, m), start = plant.B.shape, project.task.initial
    if start is None or (n, m) != (len(project.states), len(project.inputs)):
        raise InputError("A model-based design needs a given start, and a plant with the project's signals.")
    rows, theta = np.arange(2 * (m + n + 1)), np.column_stack([plant.B, plant.A, plant.offset])
    z = np.outer((-1.0) ** rows, np.ones(m + n + 1))
    data = Regression(z, z @ theta.T, 0 * rows, rows, Lags(), m, True)
    problem = Problem(project, Model(data, theta, np.zeros((m + n + 1,) * 2), plant.noise * (m + n + 1)), start)
    feedback = covariance_steering(problem)
    return _solution(problem, feedback.gains, mean_steering(problem), feedback.covariances, "The plant was given.")


def covariance_steering(problem: Problem, rho: float = 0.0) -> CovarianceSolution:
    """R-DD-CS for an error of at most ``rho`` in the noise realisation; DD-CS for none."""
    settings, model = problem.project.design, problem.model
    program = problem.covariance_program(UncertaintySet(rho**2 * np.eye(problem.n), model.weight, model.noise))
    return solve_covariance(dataclasses.replace(program, shared_multiplier=settings.shared_multiplier), settings.solver)


def radius(problem: Problem) -> float:
    """The radius that ``design.radius`` names."""
    settings, model = problem.project.design, problem.model
    if not isinstance(settings.radius, str):
        return settings.radius
    if settings.radius == "tight":
        return bounds.tight_radius(model.noise, len(model.weight), settings.risk)
    bound = bounds.loose_radius if settings.radius == "loose" else bounds.random_matrix_radius
    return bound(model.noise, model.samples, settings.risk)


def with_noise_estimate(problem: Problem) -> Problem:
    """The problem on the model ``(X1 - Xi^) pinv(S)``, with the noise that the project's estimator gives."""
    settings, model = problem.project.design, problem.model
    data, m = model.data, problem.m
    S, X1 = data.regressors.T, data.successors.T
    if settings.noise_estimator != "network":
        estimate = getattr(noise, settings.noise_estimator)(S, X1, settings.noise_covariance)
    elif settings.noise_network is None or any(model.lags) or not data.follows().all():
        raise InputError("The network estimator needs design.noise_network, no lags, and one unbroken episode.")
    else:
        states = np.column_stack([S[m : m + problem.n, 0], X1])
        estimate = NoiseNetwork.load(settings.noise_network).estimate(states, S[:m], settings.noise_covariance)
    coefficients = model.coefficients - estimate.realisation @ (model.weight @ S).T @ model.weight
    scatter = estimate.covariance * (model.samples - len(S))
    return dataclasses.replace(problem, model=Model(data, coefficients, model.weight, scatter))


def _solution(problem: Problem, gains: Array, plan: Array, covariances: Array, *reasons: str) -> Solution:
    if names := ", ".join(limit.name for limit in limits_of(problem)):
        reasons += (f"This method does not honour the limits of {names} as chance constraints.",)
    return Solution(gains, plan[:-1, : problem.m], plan[:, problem.m :], covariances, reasons=reasons)
