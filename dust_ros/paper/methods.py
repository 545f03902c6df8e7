"""The paper's whole designs, which are values of ``design.method``, and the baseline for a known plant.

None gives the whole guarantee of the method ``certified``, so each solution lists its ``reasons``.
"""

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
    """Design by DD-CS and DD-MS, which take the estimated model for the true plant (certainty equivalence).

    Args:
        problem: The task and the data, as :func:`dust_ros.make_problem` gives them.

    Returns:
        The law, with the means and covariances that it has on the estimated model.

    Raises:
        InputError: If the project's noise estimator cannot be used on these data.
        InfeasibleError: If no law meets the task on that model.
        SolverError: If a solver fails.
    """
    problem = with_noise_estimate(problem)
    feedback = covariance_steering(problem)
    plan = mean_steering(problem)
    reason = "The nominal method takes the estimate for the true plant, so it guarantees neither mean nor spread."
    return _solution(problem, feedback.gains, plan, feedback.covariances, [reason])


def robust(problem: Problem) -> Solution:
    """Design by R-DD-CS and the per-step form of R-DD-MS, for every error within ``design.radius``.

    Args:
        problem: The task and the data, as :func:`dust_ros.make_problem` gives them.

    Returns:
        The law, with bounds on its covariances. It leaves out the feedback ``L`` of R-DD-MS, which
        ``synthesis.robust_mean_steering`` gives.

    Raises:
        InputError: If the project's noise estimator cannot be used on these data.
        InfeasibleError: If no law meets the task for so large an error.
        SolverError: If a solver fails.
    """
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
    return _solution(problem, feedback.gains, plan, feedback.covariances, reasons)


def parametric(problem: Problem) -> Solution:
    """Design by PU-DD-DS, which treats the model's error as multiplicative noise.

    Args:
        problem: The task and the data, as :func:`dust_ros.make_problem` gives them.

    Returns:
        The law, with the covariances that it has on average over models.

    Raises:
        InputError: If the project's noise estimator cannot be used on these data.
        InfeasibleError: If no law meets the task on that average.
        SolverError: If the solver fails.
    """
    problem = with_noise_estimate(problem)
    result = parametric_steering(problem)
    reason = "The parametric method meets the spread only on average over models, and does not guarantee the mean."
    return _solution(problem, result.gains, result.plan, result.covariances, [reason])


def model_based(project: Project, plant: LinearSystem) -> Solution:
    """Steer the mean and the covariance of a known plant; the paper's model-based baseline.

    Args:
        project: The signals and the task, with a given start. Where a default cost depends on a signal's spread in
            the data, that spread counts as 1.
        plant: The true plant, with the project's n states and m inputs.

    Returns:
        The law, with the means and covariances that it has on the plant.

    Raises:
        InputError: If the start is ``measured``, or if the plant has other shapes.
        InfeasibleError: If no law meets the task.
        SolverError: If a solver fails.
    """
    start = project.task.initial
    if start is None or plant.B.shape != (len(project.states), len(project.inputs)):
        raise InputError("A model-based design needs a given start, and a plant with the project's signals.")
    problem = Problem(project, _exact_model(plant), start)
    feedback = covariance_steering(problem)
    plan = mean_steering(problem)
    return _solution(problem, feedback.gains, plan, feedback.covariances, ["The plant was given."])


def covariance_steering(problem: Problem, rho: float = 0.0) -> CovarianceSolution:
    """Find the cheapest gains that meet the task's spreads; the paper's R-DD-CS, or its DD-CS for ``rho = 0``.

    An error of at most ``rho`` in the noise realisation leaves the plants ``[B^ A^] + rho D W`` possible, where
    ``||D|| <= 1`` and ``W'W = inv(S S')``. For each of them, the bounds ``Sigma_k`` satisfy::

        Sigma_(k+1) >= (A + B K_k) Sigma_k (A + B K_k)' + Sigma_xi

    This has the optimum of ``printed.covariance_optimum``, but its size does not depend on the recording's length.

    Args:
        problem: The task and the model. ``design.shared_multiplier`` and ``design.solver`` apply.
        rho: The radius, in the units of the states.

    Returns:
        The gains ``(N, m, size)``, the bounds on the covariances ``(N + 1, size, size)``, and the cost.

    Raises:
        InfeasibleError: If no gains meet the spreads.
        SolverError: If the solvers fail.
    """
    settings = problem.project.design
    plants = UncertaintySet(rho**2 * np.eye(problem.n), problem.model.weight, problem.model.noise)
    program = dataclasses.replace(problem.covariance_program(plants), shared_multiplier=settings.shared_multiplier)
    return solve_covariance(program, settings.solver)


def radius(problem: Problem) -> float:
    """Give the radius ``rho`` that ``design.radius`` names.

    Args:
        problem: The settings, and the model whose noise the bound takes for the true one.

    Returns:
        The number given there, or else that bound of ``bounds`` at ``design.risk``.
    """
    settings = problem.project.design
    model = problem.model
    if not isinstance(settings.radius, str):
        return settings.radius
    if settings.radius == "tight":
        return bounds.tight_radius(model.noise, len(model.weight), settings.risk)
    if settings.radius == "loose":
        return bounds.loose_radius(model.noise, model.samples, settings.risk)
    return bounds.random_matrix_radius(model.noise, model.samples, settings.risk)


def with_noise_estimate(problem: Problem) -> Problem:
    """Put a problem on the paper's model, ``[B^ A^] = (X1 - Xi^) pinv(S)``.

    Args:
        problem: A problem on the least-squares model. Its ``design.noise_estimator`` gives ``Xi^``.

    Returns:
        The same task on that model. Its noise is ``design.noise_covariance``, or else the estimator's.

    Raises:
        InputError: If the estimator is a network that is missing, or does not fit the data.
    """
    model = problem.model
    S = model.data.regressors.T
    W = model.weight
    estimate = _estimate_noise(problem)
    # The least-squares coefficients are X1 pinv(S), and pinv(S) = (W S)' W.
    coefficients = model.coefficients - estimate.realisation @ (W @ S).T @ W
    scatter = estimate.covariance * (model.samples - len(S))  # a model's noise is its scatter over T - p
    return dataclasses.replace(problem, model=Model(model.data, coefficients, W, scatter))


def _estimate_noise(problem: Problem) -> noise.NoiseEstimate:
    settings = problem.project.design
    data = problem.model.data
    S = data.regressors.T
    X1 = data.successors.T
    if settings.noise_estimator == "maximum_likelihood":
        return noise.maximum_likelihood(S, X1, settings.noise_covariance)
    if settings.noise_estimator == "indirect":
        return noise.indirect(S, X1, settings.noise_covariance)

    if settings.noise_network is None or any(data.lags) or not data.follows().all():
        raise InputError("The network estimator needs design.noise_network, no lags, and one unbroken episode.")
    inputs = S[: problem.m]
    first_state = S[problem.m : problem.m + problem.n, 0]
    states = np.column_stack([first_state, X1])
    return NoiseNetwork.load(settings.noise_network).estimate(states, inputs, settings.noise_covariance)


def _exact_model(plant: LinearSystem) -> Model:
    """Present a known plant as a model with no uncertainty.

    A problem takes its scales from the model's data. So this one gets made-up rows of +1 and -1 in turn, in which
    every signal has a mean of 0 and a spread of 1.
    """
    coefficients = np.column_stack([plant.B, plant.A, plant.offset])
    p = coefficients.shape[1]
    steps = np.arange(2 * p)
    regressors = np.outer((-1.0) ** steps, np.ones(p))
    data = Regression(
        regressors=regressors,
        successors=regressors @ coefficients.T,
        episode=np.zeros_like(steps),
        step=steps,
        lags=Lags(),
        inputs=plant.B.shape[1],
        offset=True,
    )
    return Model(data, coefficients, weight=np.zeros((p, p)), scatter=plant.noise * (len(steps) - p))


def _solution(problem: Problem, gains: Array, plan: Array, covariances: Array, reasons: list[str]) -> Solution:
    """Split a plan ``[v_k; mu_k]`` into a solution's parts, and add that no method here guarantees the limits."""
    limited = ", ".join(limit.name for limit in limits_of(problem))
    if limited:
        reasons = [*reasons, f"This method does not honour the limits of {limited} as chance constraints."]
    return Solution(
        gains=gains,
        feedforward=plan[:-1, : problem.m],
        mean=plan[:, problem.m :],
        covariance=covariances,
        reasons=tuple(reasons),
    )
