"""LQR and data-driven MPC again, on robots with friction, gravity and noisy sensors, and with limits on the commands.

Here no law is affine, so each is run on the true robot. As before, each rival gets the setting of its grid that does
best on the true robot over separate recordings. Ours gets no tuning.
"""

import contextlib
import dataclasses
import itertools
import warnings
from collections.abc import Callable, Iterator

import control
import cvxpy
import numpy as np

from benchmarks.plants import Plant, joint
from benchmarks.rivals import mpc_controller
from benchmarks.traits import damped, plant_named
from dust_ros import DustError, Episode, Lags, Law, LinearSystem, Project, design
from dust_ros.arrays import Array
from dust_ros.estimation.model import fit_model
from dust_ros.estimation.regression import build_regression

COLUMNS = ("Robot", "Method", "Met", "Missed", "Refused", "Share of the task used", "Effort")
SAMPLES = 800
"""The MPC's program grows with the data, and takes too long with more."""
TUNING = range(1000, 1002)
TRIALS = range(6)
RUNS = 40
MPC_STEPS = 16
Controller = Callable[[Array], Array]
"""From the readings of a batch of runs to their commands. It keeps its own past."""


def ours(project: Project, data: Episode) -> Controller | None:
    with contextlib.suppress(DustError):
        if (policy := design(project, data, advice=False)).certificate.certified:
            return Law(policy, project).step
    return None


def linear_fit(project: Project, data: Episode, lags: Lags) -> tuple[LinearSystem, Array]:
    """A least-squares model with an offset, and the command that comes nearest to holding the target on it."""
    system = fit_model(build_regression([data], lags, True)).system
    n, m = data.states.shape[1], data.inputs.shape[1]
    target = project.task.target

    def drift(command: Array) -> Array:
        return (system.step(lags.at_rest(target.mean, command), command)[:n] - target.mean) / target.stds

    slopes = np.array([drift(unit) - drift(np.zeros(m)) for unit in np.eye(m)]).T
    return system, np.linalg.lstsq(slopes, -drift(np.zeros(m)), rcond=None)[0]


def with_memory(project: Project, lags: Lags, law: Callable[[Array], Array]) -> Controller:
    """A controller from a law on the stacked state. Its commands are clipped."""
    last: list[Array] = []

    def step(reading: Array) -> Array:
        if last:
            stacked = lags.advance(*last, reading)
        else:
            stacked = np.array([lags.at_rest(row, project.safe_command) for row in reading])
        last[:] = stacked, np.clip(law(stacked), *project.input_limits)
        return last[1]

    return step


def state_scale(project: Project, speed_slack: float) -> Array:
    """What each state's error is measured against. Speeds, which follow the driven positions, may count for less."""
    stds = project.task.target.stds
    return stds * np.where(np.arange(len(stds)) < len(project.inputs), 1.0, speed_slack)


def lqr(project: Project, data: Episode, speed_slack: float, input_weight: float, depth: int) -> Controller:
    lags = Lags(depth, depth)
    system, rest = linear_fit(project, data, lags)
    target = project.task.target
    Q = np.diag(np.pad(state_scale(project, speed_slack) ** -2.0, (0, len(system.A) - len(target.stds))))
    K = control.dlqr(system.A, system.B, Q, np.diag(input_weight / data.inputs.var(axis=0)))[0]
    return with_memory(project, lags, lambda stacked: rest - (stacked - lags.at_rest(target.mean, rest)) @ K.T)


def mpc(
    project: Project,
    data: Episode,
    speed_slack: float,
    input_weight: float,
    ridge: float,
    depth: int,
    limited: bool = False,
) -> Controller:
    """The robust scheme, about the target and the command that holds it.

    Without limits its whole plan is affine in the past. The program with limits is solved wherever that plan violates
    one, and has the same solution elsewhere. Tuning only clips, since it would otherwise take hours.
    """
    lags = Lags(depth, depth + 1)
    target = project.task.target
    rest = linear_fit(project, data, Lags(depth, depth))[1]
    centred = Episode(data.states - target.mean, data.inputs - rest)
    origin = lags.at_rest(target.mean, rest)
    low, high = project.input_limits - rest

    def planner(limits: Array | None) -> Callable[[Array], Array]:
        zeros = (0 * target.mean, 0 * rest)
        return mpc_controller(
            centred, state_scale(project, speed_slack), zeros, input_weight, ridge, MPC_STEPS, depth + 1, limits
        )

    free = planner(None)
    bounded = planner(np.column_stack([low, high])) if limited else None
    probes = lags.at_rest(target.stds, data.inputs.std(axis=0))
    slopes = np.array([free(probe) / size for probe, size in zip(np.diag(probes), probes, strict=True)])

    def law(stacked: Array) -> Array:
        plans = np.einsum("rs,skm->rkm", stacked - origin, slopes)
        for run in np.flatnonzero(((plans < low) | (plans > high)).any(axis=(1, 2))) if bounded else ():
            plans[run] = bounded(stacked[run] - origin)
        return rest + plans[:, 0]

    return with_memory(project, lags, law)


METHODS = {
    "dust_ros": (ours, [()]),
    "LQR": (lqr, list(itertools.product(np.geomspace(0.1, 1e4, 11), (0, 1, 3, 6)))),
    "MPC": (mpc, list(itertools.product((1, 10, 100, 1e3), (10, 1e3, 1e5), (0, 3)))),
}


def run(plant: Plant, controller: Controller) -> tuple[float, float]:
    """The share of the task that the runs use, and their mean sum of squared commands."""
    target = plant.project().task.target
    reading, step = plant.begin(RUNS, np.random.default_rng(1))
    effort = 0.0
    for _ in range(plant.horizon):
        commands = controller(reading)
        effort += np.sum(commands**2) / RUNS
        reading = step(commands)
    shares = np.r_[np.abs(reading.mean(axis=0) - target.mean) / target.tolerances, reading.std(axis=0) / target.stds]
    return float(shares.max()), effort


def trials(plant: Plant, recordings: list[Episode], make: Callable[..., Controller | None], setting: tuple) -> Array:
    """The share and the effort for each recording that gave a law."""
    results = []
    for data in recordings:
        with contextlib.suppress(np.linalg.LinAlgError, cvxpy.SolverError, ValueError):
            if controller := make(plant.project(), data, *setting):
                results.append(run(plant, controller))
    return np.reshape(results, (-1, 2))


def robots() -> list[Plant]:
    plants = [plant_named(name) for name in ("stiction", "noisy position sensor", "two links under gravity")]
    plants.append(
        dataclasses.replace(plants[0], name="a move at full torque", move=joint(damped), limit=[1.0], horizon=14)
    )
    return [dataclasses.replace(plant, samples=SAMPLES) for plant in plants]


def rows() -> Iterator[tuple[str, ...]]:
    warnings.simplefilter("ignore")
    for plant in robots():
        tuning = [plant.record(seed) for seed in TUNING]
        recordings = [plant.record(seed) for seed in TRIALS]
        slacks = (1, 3, 10) if len(plant.std) > len(plant.limit) else (1,)
        for method, (make, own) in METHODS.items():
            grid = own if make is ours else [(slack, *setting) for slack in slacks for setting in own]
            shares = [trials(plant, tuning, make, setting)[:, 0] for setting in grid]
            best = int(np.argmin([own.max() if len(own) == len(tuning) else np.inf for own in shares]))
            results = trials(plant, recordings, make, (*grid[best], True) if make is mpc else grid[best])
            met = int(np.sum(results[:, 0] <= 1))
            counts = map(str, (met, len(results) - met, len(TRIALS) - len(results)))
            medians = [f"{value:.3g}" for value in np.median(results, axis=0)] if len(results) else ["", ""]
            yield plant.name.capitalize(), method, *counts, *medians
