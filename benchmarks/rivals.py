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
from typing import NamedTuple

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
TUNING = range(1000, 1008)
"""The seeds of the recordings on which each method's setting is chosen."""
TRIALS = range(50)
"""Those of the recordings on which it is then judged."""


@dataclass(frozen=True)
class Design:
    """The law ``u_k = offsets[k] + gains[k] s_k`` on a stacked state.

    ``step`` runs one step of the method's own code, so that it can be timed. The design itself took ``seconds``.
    """

    lags: Lags
    gains: Array
    offsets: Array
    step: Callable[[], object]
    seconds: float


Method = Callable[..., Design | None]
"""From a project, a recording and the values of a setting to a law; None if the method refuses."""


class Fit(NamedTuple):
    """A least-squares model, with its resting state and command nearest the target."""

    A: Array
    B: Array
    state: Array
    command: Array


class Result(NamedTuple):
    """Of one law: whether it meets the target, its expected sum of squared commands, and its times."""

    met: bool
    effort: float
    design_seconds: float
    step_seconds: float


def ours(project: Project, data: Episode, input_weight: float) -> Design | None:
    began = time.perf_counter()
    costs = {"task.state_cost": None, "task.input_cost": input_weight / data.inputs.var(axis=0)}
    try:
        policy = design(project.updated(costs), data, advice=False)
    except DustError:
        return None
    if not policy.certificate.certified:
        return None
    offsets = policy.feedforward - (policy.gains @ policy.mean[:-1, :, None])[..., 0]
    law = Law(policy, project)
    return Design(policy.lags, policy.gains, offsets, lambda: law.step(data.states[0]), time.perf_counter() - began)


def least_squares(project: Project, data: Episode) -> Fit:
    m = data.inputs.shape[1]
    target = project.task.target
    regressors = np.hstack([data.inputs, data.states])[:-1]
    theta = np.linalg.lstsq(regressors, data.states[1:], rcond=None)[0].T
    A = theta[:, m:]
    B = theta[:, :m]
    dc_gain = np.linalg.solve(np.eye(len(A)) - A, B)
    command = np.linalg.lstsq(dc_gain / target.tolerances[:, None], target.mean / target.tolerances, rcond=None)[0]
    return Fit(A, B, dc_gain @ command, command)


def lqr(project: Project, data: Episode, input_weight: float) -> Design:
    began = time.perf_counter()
    N = project.task.horizon
    fit = least_squares(project, data)
    Q = np.diag(project.task.target.stds**-2.0)
    R = np.diag(input_weight / data.inputs.var(axis=0))
    K = control.dlqr(fit.A, fit.B, Q, R)[0]
    return Design(
        lags=Lags(),
        gains=np.tile(-K, (N, 1, 1)),
        offsets=np.tile(fit.command + K @ fit.state, (N, 1)),
        step=lambda: fit.command - K @ (data.states[0] - fit.state),
        seconds=time.perf_counter() - began,
    )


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
    n = data.states.shape[1]
    m = data.inputs.shape[1]
    rest_state, rest_command = rest
    input_scale = data.inputs.std(axis=0)
    controller = mpc.LTIDataDrivenMPCController(
        n=past,
        m=m,
        p=n,
        u_d=data.inputs[:-1] / input_scale,
        y_d=data.states[1:] / state_scale,
        L=length,
        Q=np.eye(n * length),
        R=input_weight * np.eye(m * length),
        u_s=(rest_command / input_scale)[:, None],
        y_s=(rest_state / state_scale)[:, None],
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
        # The stacked state has the newest values first, and the controller wants them last.
        states = stacked[: n * past].reshape(past, n)[::-1] / state_scale
        commands = stacked[n * past :].reshape(past, m)[::-1] / input_scale
        controller.set_past_input_output_data(commands.reshape(-1, 1), states.reshape(-1, 1))
        controller.update_and_solve_data_driven_mpc()
        return np.array([controller.get_optimal_control_input_at_step(k).ravel() for k in range(length)]) * input_scale

    return plan


def data_driven_mpc(project: Project, data: Episode, input_weight: float, ridge: float, length: int) -> Design:
    """Without limits the MPC's law is affine, so a solve for each entry of the stacked state gives its gain."""
    began = time.perf_counter()
    N = project.task.horizon
    fit = least_squares(project, data)
    state_scale = project.task.target.stds
    input_scale = data.inputs.std(axis=0)
    plan = mpc_controller(data, state_scale, (fit.state, fit.command), input_weight, ridge, length)
    seconds = time.perf_counter() - began

    def command(stacked: Array) -> Array:
        return plan(stacked)[0]

    probe = np.r_[state_scale, input_scale]
    offset = command(np.zeros_like(probe))
    gain = np.array([command(step) - offset for step in np.diag(probe)]).T / probe
    if not np.allclose(command(probe), offset + gain @ probe, atol=1e-3 * input_scale):
        raise RuntimeError("The MPC's law is not affine.")
    return Design(Lags(0, 1), np.tile(gain, (N, 1, 1)), np.tile(offset, (N, 1)), lambda: command(probe), seconds)


METHODS = {
    "dust_ros": (ours, [(weight,) for weight in (0.1, 1, 10, 100, 1e3, 1e4)]),
    "LQR": (lqr, [(weight,) for weight in np.geomspace(0.01, 1e4, 25)]),
    "MPC": (data_driven_mpc, list(itertools.product((0.1, 1, 10, 100, 1e3), (10, 1e2, 1e3, 1e4), (5, 12)))),
}
"""Each method with its grid of settings, which are its arguments after the project and the data."""


def outcome(case: Case, law: Design) -> tuple[bool, float]:
    """Whether the true final mean and covariance meet the target, and the expected sum of squared commands."""
    n, m = case.plant.B.shape
    task = case.project.task
    unused_lags = np.zeros((n, law.lags.size(n, m) - n))
    plant = LinearSystem.stacked(np.hstack([case.plant.B, case.plant.A, unused_lags]), case.plant.noise, law.lags, m)
    to_stacked = np.array([law.lags.at_rest(unit, np.zeros(m)) for unit in np.eye(n)]).T
    mean = to_stacked @ task.initial.mean
    covariance = to_stacked @ task.initial.matrix @ to_stacked.T
    effort = 0.0
    for gain, offset in zip(law.gains, law.offsets, strict=True):
        command = offset + gain @ mean
        effort += command @ command + np.trace(gain @ covariance @ gain.T)
        closed_loop = plant.A + plant.B @ gain
        mean = plant.step(mean, command)
        covariance = closed_loop @ covariance @ closed_loop.T + plant.noise
    near = (np.abs(mean[:n] - task.target.mean) <= task.target.tolerances).all()
    return bool(near and excess(covariance[:n, :n], task.target.bound) <= 1), effort


def trials(case: Case, samples: int, seeds: range, method: Method, setting: tuple) -> list[Result]:
    """The result for each recording that gave a law."""
    rounds = 1 if seeds is TUNING else 5  # tuning does not look at the times
    results = []
    for seed in seeds:
        with contextlib.suppress(np.linalg.LinAlgError, cvxpy.SolverError):
            if law := method(case.project, case.record(samples, seed), *setting):
                met, effort = outcome(case, law)
                (step_seconds,) = side_by_side(law.step, rounds=rounds)
                results.append(Result(met, effort, law.seconds, step_seconds))
    return results


def best_setting(case: Case, samples: int, method: Method, grid: list[tuple]) -> tuple:
    """The setting that meets the target most often, and among those with the least effort."""

    def rank(setting: tuple) -> tuple[int, float]:
        efforts = [result.effort for result in trials(case, samples, TUNING, method, setting) if result.met]
        return -len(efforts), np.median(efforts) if efforts else 0.0

    return min(grid, key=rank)


def cells(results: list[Result]) -> tuple[str, ...]:
    """The counts of the trials that met the target, missed it and were refused, and then the medians."""
    met = sum(result.met for result in results)
    counts = (str(met), str(len(results) - met), str(len(TRIALS) - len(results)))
    if not results:
        return *counts, "", "", ""
    _, effort, design_seconds, step_seconds = np.median(results, axis=0)
    return *counts, f"{effort:.3g}", duration(design_seconds), duration(step_seconds)


def rows() -> Iterator[tuple[str, ...]]:
    warnings.simplefilter("ignore")
    paper = Case(PLANT, PROJECT)
    arm = mechanism(2, 2)
    for name, case, samples in (
        ("The paper's", paper, 60),
        ("The paper's", paper, 300),
        ("Two joints", arm, 100),
        ("Two joints", arm, 600),
        ("Two joints, one driven", mechanism(2, 1), 600),
    ):
        for method_name, (method, grid) in METHODS.items():
            setting = best_setting(case, samples, method, grid)
            yield f"{name}, {samples}", method_name, *cells(trials(case, samples, TRIALS, method, setting))
