import dataclasses

import numpy as np
import pytest

from dust_ros import InfeasibleError, SolverError
from dust_ros.steering.covariance import CovarianceProgram, SpreadBound, solve, solve_covariance
from dust_ros.steering.covariance.chain import Chain
from dust_ros.steering.covariance.cones import Cones
from dust_ros.steering.covariance.newton import NewtonSystem
from dust_ros.steering.covariance.recheck import recheck
from dust_ros.steering.covariance.start import first_iterate


def random_program(seed):
    """Mixed units; by turns singular noise, budgets, waypoints, partial targets and the stationary form."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, 5))
    m = int(rng.integers(1, 3))
    N = 1 if seed % 5 == 4 else 6
    scale = 10 ** rng.uniform(-3, 3, m + n)
    x = scale[m:]
    outer = np.outer(scale[m:], scale[m:])
    D = 0.3 * rng.normal(size=(n, max(1, n - seed % 2)))
    bounded_states = n - 1 if seed % 3 == 0 and n > 1 else n
    rows = np.eye(n)[:bounded_states]
    target = rng.uniform(0.5, 3) * rows @ np.diag(x**2) @ rows.T
    return CovarianceProgram(
        dynamics=np.hstack([rng.normal(size=(n, m)), rng.normal(size=(n, n)) / n**0.5]) * x[:, None] / scale,
        error_shape=D @ D.T * outer,
        error_weight=0.1 * rng.normal(size=(m + n + 1, m + n)) / scale,
        noise=D @ D.T * outer,
        initial=None if N == 1 else 2 * np.diag(x**2),
        costs=np.tile(np.diag(np.r_[np.ones(m), np.full(n, seed % 2 + 0.1)] / scale**2), (N, 1, 1)),
        scale=scale,
        bounds=(SpreadBound(N, rows, target), SpreadBound(N // 2 + 1, rows, 3 * target)),
        directions=np.eye(m + n)[:1],
        budgets=np.full((N, 1), 2 * scale[0] ** 2 if seed % 4 == 0 else np.inf),
    )


def awkward_program(seed):
    """By turns: a scale that misjudges the units, a very wide start, fast unstable poles, and an exact lag."""
    program = random_program(5 * seed + seed % 4)
    rng = np.random.default_rng(seed)
    n, d = program.dynamics.shape
    F = program.dynamics
    if seed % 4 == 0:
        return dataclasses.replace(program, scale=program.scale * 10 ** rng.uniform(-1, 1, d))
    if seed % 4 == 1:
        return dataclasses.replace(
            program, initial=1e3 * program.initial, bounds=program.bounds[:1], error_weight=program.error_weight / 10
        )
    if seed % 4 == 2:
        return dataclasses.replace(program, dynamics=np.hstack([F[:, : d - n], 2.5 * F[:, d - n :]]))
    lag = {name: np.pad(getattr(program, name), (0, 1)) for name in ("error_shape", "noise", "initial")}
    return dataclasses.replace(
        program,
        dynamics=np.vstack([np.hstack([F, F[:, :1] / 2]), np.eye(1, d + 1)]),
        error_weight=np.hstack([program.error_weight, program.error_weight[::-1, :1]]),
        costs=np.pad(program.costs, ((0, 0), (0, 1), (0, 1))),
        scale=np.r_[program.scale, program.scale[0]],
        bounds=tuple(dataclasses.replace(b, rows=np.pad(b.rows, ((0, 0), (0, 1)))) for b in program.bounds),
        directions=np.eye(1, d + 1),
        **lag,
    )


def optimum(program, solver):
    try:
        return solve_covariance(program, solver).cost
    except InfeasibleError:
        return np.inf


def tightened(program, factor):
    bounds = tuple(dataclasses.replace(b, covariance=factor * b.covariance) for b in program.bounds)
    return dataclasses.replace(program, bounds=bounds)


@pytest.mark.parametrize("make", [random_program, awkward_program])
def test_both_solvers_agree_on_feasibility_and_the_optimum(make):
    costs = np.array([[optimum(make(seed), s) for s in ("stagewise", "clarabel")] for seed in range(60)])
    assert costs[:, 0] == pytest.approx(costs[:, 1], rel=1e-5)
    assert 10 <= np.isinf(costs[:, 0]).sum() <= 40


@pytest.mark.parametrize("seed", [1, 2, 3, 5])
def test_they_agree_within_a_percent_of_the_edge(seed):
    program = random_program(seed)
    low = 1e-3
    high = 1e3
    while high / low > 1.005:
        middle = np.sqrt(low * high)
        if np.isinf(optimum(tightened(program, middle), "stagewise")):
            low = middle
        else:
            high = middle
    assert np.isinf(optimum(tightened(program, 0.995 * low), "clarabel"))
    barely = tightened(program, 1.005 * high)
    assert optimum(barely, "stagewise") == pytest.approx(optimum(barely, "clarabel"), rel=1e-5)


@pytest.mark.parametrize("solver", ["stagewise", "clarabel"])
def test_without_bounds_or_uncertainty_the_gains_are_the_riccati_ones(solver):
    A = np.array([[1, 0.5], [0.2, 1]])
    B = np.array([[0.1], [1]])
    zero = np.zeros((2, 2))
    costs = np.tile(np.eye(3), (8, 1, 1))
    program = CovarianceProgram(np.hstack([B, A]), zero, np.eye(3), np.eye(2), np.eye(2), costs, np.ones(3))
    P = zero
    for gain in solve_covariance(program, solver).gains[::-1]:
        K = -np.linalg.solve(1 + B.T @ P @ B, B.T @ P @ A)
        P = np.eye(2) + A.T @ P @ (A + B @ K)
        assert gain == pytest.approx(K, abs=1e-3)


@pytest.mark.parametrize("seed", range(10))
def test_the_newton_system_inverts_the_operator_that_its_docstring_states(seed):
    """H dx = A'(sym(Z A(dx) inv(S))). The duals are off the central path, so that Z and inv(S) do not commute."""
    rng = np.random.default_rng(seed)
    chain = Chain(random_program(seed), margin=1e-6)
    cones = Cones(chain)
    _, slacks, duals = first_iterate(cones)
    inverse = cones.inverse(slacks)
    covariances, steps, budgets = cones.parts(duals)
    for stack in (covariances, steps):
        factors = rng.normal(size=stack.shape)
        stack += factors @ factors.swapaxes(1, 2)
    budgets += 1

    dx = rng.normal(size=chain.free.shape) * chain.free
    system = NewtonSystem(cones)
    system.factor(duals, inverse)
    assert system.solve(cones.adjoint(cones.product(duals, cones.apply(dx), inverse))) == pytest.approx(dx, abs=1e-6)


def test_the_recheck_rejects_spoiled_gains():
    program = random_program(1)
    good = solve_covariance(program)
    assert recheck(program, good.gains, good.multipliers, program.initial, "") is not None
    assert recheck(program, -3 * good.gains, good.multipliers, program.initial, "") is None


def test_a_solver_that_breaks_down_is_replaced_or_reported(monkeypatch):
    monkeypatch.setattr(solve, "solve_stagewise", lambda chain: None)
    assert solve_covariance(random_program(1)).solver == "clarabel"
    with pytest.raises(SolverError):
        solve_covariance(random_program(1), "stagewise")
