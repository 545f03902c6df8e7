"""What a user would pick instead: LQR on a least-squares model, and direct data-driven MPC.

Without limits all three laws are affine, so their outcome on the true plant is propagated exactly. Each method gets
the setting of its grid that does best on the true plant over separate recordings, which no real user could find.
"""

import contextlib
import itertools
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import control
import cvxpy
import numpy as np
from direct_data_driven_mpc import lti_data_driven_mpc_controller as mpc

from benchmarks.cases import Case, mechanism
from benchmarks.measure import duration, side_by_side
from dust_ros import DustError, Episode, Lags, Law, LinearSystem, Project, design
from dust_ros.arrays import Array, excess
from dust_ros.reproduce.trials import PLANT, PROJECT

COLUMNS = ("Plant, samples", "Method", "Met", "Missed", "Refused", "Effort", "Design", "Step")
TUNING, TRIALS = range(1000, 1008), range(50)


@dataclass(frozen=True)
class Design:
    """``u_k = offsets[k] + gains[k] s_k`` on a stacked state, and one step of the method's own code."""

    lags: Lags
    gains: Array
    offsets: Array
    step: Callable[[], object]
    seconds: float


def ours(project: Project, data: Episode, input_weight: float) -> Design | None:
    began, costs = time.perf_counter(), input_weight / data.inputs.var(axis=0)
    try:
        policy = design(project.updated({"task.state_cost": None, "task.input_cost": costs}), data, advice=False)
    except DustError:
        return None
    if not policy.certificate.certified:
        return None
    offsets, law = policy.feedforward - (policy.gains @ policy.mean[:-1, :, None])[..., 0], Law(policy, project)
    return Design(policy.lags, policy.gains, offsets, lambda: law.step(data.states[0]), time.perf_counter() - began)


def least_squares(project: Project, data: Episode) -> tuple[Array, Array, Array, Array]:
    """The model's A and B, and its resting state and input nearest the target."""
    m, target = data.inputs.shape[1], project.task.target
    theta = np.linalg.lstsq(np.hstack([data.inputs, data.states])[:-1], data.states[1:], rcond=None)[0].T
    A, B = theta[:, m:], theta[:, :m]
    gain = np.linalg.solve(np.eye(len(A)) - A, B)
    rest = np.linalg.lstsq(gain / target.tolerances[:, None], target.mean / target.tolerances, rcond=None)[0]
    return A, B, gain @ rest, rest


def lqr(project: Project, data: Episode, input_weight: float) -> Design:
    began, N = time.perf_counter(), project.task.horizon
    A, B, x, u = least_squares(project, data)
    K = control.dlqr(A, B, np.diag(project.task.target.stds**-2.0), np.diag(input_weight / data.inputs.var(axis=0)))[0]
    gains, offsets = np.tile(-K, (N, 1, 1)), np.tile(u + K @ x, (N, 1))
    return Design(Lags(), gains, offsets, lambda: u - K @ (data.states[0] - x), time.perf_counter() - began)


def mpc_controller(
    data: Episode,
    state_scale: Array,
    rest: tuple[Array, Array],
    input_weight: float,
    ridge: float,
    length: int,
    past: int = 1,
    limits: Array | None = None,
) -> Callable[[Array], Array]:
    """The robust scheme in scaled units, as a function from the stacked state to its plan of commands.

    Its output is the next state, so that it sees the present one too. It remembers ``past`` states and commands, and
    steers to the state and the command of ``rest``. ``limits`` has a row of two for each input.
    """
    n, m = data.states.shape[1], data.inputs.shape[1]
    input_scale = data.inputs.std(axis=0)
    controller = mpc.LTIDataDrivenMPCController(
        *(past, m, n, data.inputs[:-1] / input_scale, data.states[1:] / state_scale, length),
        Q=np.eye(n * length),
        R=input_weight * np.eye(m * length),
        u_s=(rest[1] / input_scale)[:, None],
        y_s=(rest[0] / state_scale)[:, None],
        eps_max=1.0,
        lamb_alpha=ridge,
        lamb_sigma=1e5,
        U=None if limits is None else limits / input_scale[:, None],
        c=1.0,
        slack_var_constraint_type=mpc.SlackVarConstraintType.NONE,
        controller_type=mpc.LTIDataDrivenMPCType.ROBUST,
        use_terminal_constraints=False,
    )

    def plan(stacked: Array) -> Array:
        states = stacked[: n * past].reshape(past, n)[::-1] / state_scale
        commands = stacked[n * past :].reshape(past, m)[::-1] / input_scale
        controller.set_past_input_output_data(commands.reshape(-1, 1), states.reshape(-1, 1))
        controller.update_and_solve_data_driven_mpc()
        return np.array([controller.get_optimal_control_input_at_step(k).ravel() for k in range(length)]) * input_scale

    return plan


def data_driven_mpc(project: Project, data: Episode, input_weight: float, ridge: float, length: int) -> Design:
    began, N, (n, m) = time.perf_counter(), project.task.horizon, (data.states.shape[1], data.inputs.shape[1])
    (*_, x, u), xs, us = least_squares(project, data), project.task.target.stds, data.inputs.std(axis=0)
    plan = mpc_controller(data, xs, (x, u), input_weight, ridge, length)
    seconds = time.perf_counter() - began

    def command(stacked: Array) -> Array:
        return plan(stacked)[0]

    offset = command(np.zeros(n + m))
    probe = np.r_[xs, us]
    gain = np.array([command(step) - offset for step in np.diag(probe)]).T / probe
    if not np.allclose(command(probe), offset + gain @ probe, atol=1e-3 * us):
        raise RuntimeError("The MPC's law is not affine.")
    return Design(Lags(0, 1), np.tile(gain, (N, 1, 1)), np.tile(offset, (N, 1)), lambda: command(probe), seconds)


METHODS = {
    "dust_ros": (ours, [(weight,) for weight in (0.1, 1, 10, 100, 1e3, 1e4)]),
    "LQR": (lqr, [(weight,) for weight in np.geomspace(0.01, 1e4, 25)]),
    "MPC": (data_driven_mpc, list(itertools.product((0.1, 1, 10, 100, 1e3), (10, 1e2, 1e3, 1e4), (5, 12)))),
}


def outcome(case: Case, law: Design) -> tuple[bool, float]:
    """Whether the true final mean and covariance meet the target, and the expected sum of squared commands."""
    (n, m), task = case.plant.B.shape, case.project.task
    lagged = np.zeros((n, law.lags.size(n, m) - n))
    plant = LinearSystem.stacked(np.hstack([case.plant.B, case.plant.A, lagged]), case.plant.noise, law.lags, m)
    copies = np.array([law.lags.at_rest(unit, np.zeros(m)) for unit in np.eye(n)]).T
    mean, covariance, effort = copies @ task.initial.mean, copies @ task.initial.matrix @ copies.T, 0.0
    for gain, offset in zip(law.gains, law.offsets, strict=True):
        command, closed = offset + gain @ mean, plant.A + plant.B @ gain
        effort += command @ command + np.trace(gain @ covariance @ gain.T)
        mean, covariance = plant.step(mean, command), closed @ covariance @ closed.T + plant.noise
    near = (np.abs(mean[:n] - task.target.mean) <= task.target.tolerances).all()
    return bool(near and excess(covariance[:n, :n], task.target.bound) <= 1), effort


def trials(case: Case, samples: int, seeds: range, make: Callable[..., Design | None], setting: tuple) -> list[tuple]:
    """For each recording that gave a law: met, effort, and the seconds of the design and of a step."""
    results = []
    for seed in seeds:
        with contextlib.suppress(np.linalg.LinAlgError, cvxpy.SolverError):
            if law := make(case.project, case.record(samples, seed), *setting):
                results.append(
                    (*outcome(case, law), law.seconds, *side_by_side(law.step, rounds=1 if seeds is TUNING else 5))
                )
    return results


def rows() -> Iterator[tuple[str, ...]]:
    warnings.simplefilter("ignore")
    paper, arm = Case(PLANT, PROJECT), mechanism(2, 2)
    for name, case, samples in (
        ("The paper's", paper, 60),
        ("The paper's", paper, 300),
        ("Two joints", arm, 100),
        ("Two joints", arm, 600),
        ("Two joints, one driven", mechanism(2, 1), 600),
    ):
        for method, (make, grid) in METHODS.items():

            def score(setting: tuple, case: Case = case, samples: int = samples, make: Callable = make) -> tuple:
                met = [effort for hit, effort, *_ in trials(case, samples, TUNING, make, setting) if hit]
                return -len(met), np.median(met) if met else 0.0

            results = np.reshape(trials(case, samples, TRIALS, make, min(grid, key=score)), (-1, 4))
            met = int(results[:, 0].sum())
            counts = map(str, (met, len(results) - met, len(TRIALS) - len(results)))
            effort, *times = np.median(results[:, 1:], axis=0) if len(results) else (np.nan,) * 3
            costs = (f"{effort:.3g}", *map(duration, times)) if len(results) else ("",) * 3
            yield f"{name}, {samples}", method, *counts, *costs
