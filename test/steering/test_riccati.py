"""The recursions against scipy's Riccati equation and against the same programs in cvxpy."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.linalg import solve_discrete_are, solve_discrete_lyapunov

from dust_ros.steering.planner import SoftBounds, cheapest_plan
from dust_ros.steering.riccati import finite_horizon_lqr, stationary_lqr
from dust_ros.system import covariance_steps

M = 2
S = 3
N = 12


def case(seed):
    rng = np.random.default_rng(seed)
    dynamics = 0.6 * rng.normal(size=(S, M + S)) + 0.1 * rng.normal(size=(N, S, M + S))
    roots = rng.normal(size=(N + 1, M + S, M + S))
    return rng, dynamics, roots @ roots.swapaxes(1, 2) + 0.1 * np.eye(M + S)


@pytest.mark.parametrize("seed", range(5))
def test_the_stationary_regulator_solves_the_riccati_equation(seed):
    _, dynamics, costs = case(seed)
    F = dynamics[0]
    C = costs[0]
    gain, value, moments = stationary_lqr(F, C, np.eye(S))
    assert value == pytest.approx(solve_discrete_are(F[:, M:], F[:, :M], C[M:, M:], C[:M, :M], s=C[M:, :M]), rel=1e-6)
    assert moments[M:, M:] == pytest.approx(solve_discrete_lyapunov(F[:, M:] + F[:, :M] @ gain, np.eye(S)), rel=1e-4)


def test_a_mode_that_no_input_moves_has_no_stationary_regulator():
    assert stationary_lqr(np.array([[1.0, 1, 0], [0, 0, 1]]), np.eye(3), np.eye(2)) is None


@pytest.mark.parametrize("seed", range(3))
def test_the_gains_solve_the_covariance_program_with_varying_dynamics(seed):
    _, dynamics, costs = case(seed)
    G = [cp.Variable((M + S, M + S), PSD=True) for _ in range(N + 1)]
    constraints = [G[0][M:, M:] == np.eye(S), G[N][:M] == 0]
    constraints += [G[k + 1][M:, M:] == F @ G[k] @ F.T + np.eye(S) for k, F in enumerate(dynamics)]
    cost = sum(cp.trace(C @ g) for C, g in zip(costs, G, strict=True))
    optimum = cp.Problem(cp.Minimize(cost), constraints).solve("CLARABEL")
    moments = np.array(
        list(covariance_steps(dynamics, finite_horizon_lqr(dynamics, costs).gains, np.eye(S), np.eye(S)))
    )
    assert np.sum(costs * moments) == pytest.approx(optimum, rel=1e-4)


@pytest.mark.parametrize("seed", range(5))
def test_the_plan_solves_the_mean_program_with_varying_dynamics_and_bounds(seed):
    rng, dynamics, costs = case(seed)
    offsets = rng.normal(size=(N, S))
    start = rng.normal(size=S)
    linear_costs = 5 * rng.normal(size=(N + 1, M + S))
    directions = rng.normal(size=(3, M + S))
    ends = np.ones((N + 1, 3))
    bounds = SoftBounds(directions, -ends, 2 * ends, np.array([1e-3, 1e-2, 3e-3]))
    z = cp.Variable((N + 1, M + S))
    values = z @ directions.T
    missed = cp.maximum(values - 2, -1 - values, 0) @ np.diag(1 / bounds.softness)
    cost = sum(cp.quad_form(z[k], costs[k]) - 2 * linear_costs[k] @ z[k] for k in range(N + 1)) + cp.sum_squares(missed)
    constraints = [
        z[0, M:] == start,
        z[N, :M] == 0,
        *(z[k + 1, M:] == dynamics[k] @ z[k] + offsets[k] for k in range(N)),
    ]
    cp.Problem(cp.Minimize(cost), constraints).solve("CLARABEL")
    regulator = finite_horizon_lqr(dynamics, costs)
    plan, active = cheapest_plan(dynamics, offsets, start, regulator, linear_costs, bounds, np.zeros(0, dtype=int))
    assert len(active) >= 5
    assert plan == pytest.approx(z.value, abs=0.02)
    assert cheapest_plan(dynamics, offsets, start, regulator, linear_costs, bounds, active).plan == pytest.approx(
        plan, abs=1e-6
    )
