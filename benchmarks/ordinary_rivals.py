"""LQR and data-driven MPC again, on robots with friction, gravity and noisy sensors, and with limits on the commands.

Here no law is affine, so each is run on the true robot. As before, each rival gets the setting of its grid that does
best on the true robot over separate recordings. Ours gets no tuning.
"""

import contextlib
import dataclasses
import itertools
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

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
"""The seeds of the recordings on which each rival's setting is chosen."""
TRIALS = range(6)
"""Those of the recordings on which each method is then judged."""
RUNS = 40
"""Of each law on the true robot."""
MPC_STEPS = 16
"""The MPC's prediction horizon."""
Controller = Callable[[Array], Array]
"""From the readings of a batch of runs to their commands. It keeps its own past."""
Method = Callable[..., Controller | None]
"""From a project, a recording and the values of a setting to a controller; None if the method refuses."""


class Result(NamedTuple):
    """Of one law: its runs' usage of the task, and their mean sum of squared commands."""

    usage: float
    effort: float


def ours(project: Project, data: Episode) -> Controller | None:
    with contextlib.suppress(DustError):
        policy = design(project, data, advice=False)
        if policy.certificate.certified:
            return Law(policy, project).step
    return None


def linear_fit(project: Project, data: Episode, lags: Lags) -> tuple[LinearSystem, Array]:
    """A least-squares model with an offset, and the command that comes nearest to holding the target on it."""
    system = fit_model(build_regression([data], lags, offset=True)).system
    n = data.states.shape[1]
    m = data.inputs.shape[1]
    target = project.task.target

    def drift(command: Array) -> Array:
        return (system.step(lags.at_rest(target.mean, command), command)[:n] - target.mean) / target.stds

    slopes = np.array([drift(unit) - drift(np.zeros(m)) for unit in np.eye(m)]).T
    return system, np.linalg.lstsq(slopes, -drift(np.zeros(m)), rcond=None)[0]


def with_memory(project: Project, lags: Lags, law: Callable[[Array], Array]) -> Controller:
    """A controller from a law on the stacked state. Its commands are clipped."""
    stacked = None
    commands = None

    def step(readings: Array) -> Array:
        nonlocal stacked, commands
        if stacked is None:
            stacked = np.array([lags.at_rest(reading, project.safe_command) for reading in readings])
        else:
            stacked = lags.advance(stacked, commands, readings)
        commands = np.clip(law(stacked), *project.input_limits)
        return commands

    return step


def state_scale(project: Project, speed_slack: float) -> Array:
    """What each state's error is measured against. Speeds, which follow the driven positions, may count for less."""
    stds = project.task.target.stds
    return stds * np.where(np.arange(len(stds)) < len(project.inputs), 1.0, speed_slack)


def lqr(project: Project, data: Episode, speed_slack: float, input_weight: float, depth: int) -> Controller:
    lags = Lags(depth, depth)
    system, rest = linear_fit(project, data, lags)
    target = project.task.target
    past_values = len(system.A) - len(target.stds)
    Q = np.diag(np.pad(state_scale(project, speed_slack) ** -2.0, (0, past_values)))
    R = np.diag(input_weight / data.inputs.var(axis=0))
    K = control.dlqr(system.A, system.B, Q, R)[0]
    origin = lags.at_rest(target.mean, rest)
    return with_memory(project, lags, lambda stacked: rest - (stacked - origin) @ K.T)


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
    _, rest = linear_fit(project, data, Lags(depth, depth))
    centred = Episode(data.states - target.mean, data.inputs - rest)
    origin = lags.at_rest(target.mean, rest)
    low, high = project.input_limits - rest

    def planner(limits: Array | None) -> Callable[[Array], Array]:
        zeros = (np.zeros_like(target.mean), np.zeros_like(rest))
        scale = state_scale(project, speed_slack)
        return mpc_controller(centred, scale, zeros, input_weight, ridge, MPC_STEPS, past=depth + 1, limits=limits)

    free = planner(None)
    bounded = planner(np.column_stack([low, high])) if limited else None
    probes = lags.at_rest(target.stds, data.inputs.std(axis=0))
    slopes = np.array([free(probe) / size for probe, size in zip(np.diag(probes), probes, strict=True)])

    def law(stacked: Array) -> Array:
        plans = np.einsum("rs,skm->rkm", stacked - origin, slopes)
        if bounded:
            violates_limits = ((plans < low) | (plans > high)).any(axis=(1, 2))
            for run in np.flatnonzero(violates_limits):
                plans[run] = bounded(stacked[run] - origin)
        return rest + plans[:, 0]

    return with_memory(project, lags, law)


METHODS = {
    "dust_ros": (ours, [()]),
    "LQR": (lqr, list(itertools.product(np.geomspace(0.1, 1e4, 11), (0, 1, 3, 6)))),
    "MPC": (mpc, list(itertools.product((1, 10, 100, 1e3), (10, 1e3, 1e5), (0, 3)))),
}
"""Each method with its grid of settings, which are its arguments after ``speed_slack``."""


def run(plant: Plant, controller: Controller) -> Result:
    """Run a controller on the true robot, up to the horizon."""
    target = plant.project().task.target
    reading, step = plant.begin(RUNS, np.random.default_rng(1))
    effort = 0.0
    for _ in range(plant.horizon):
        commands = controller(reading)
        effort += np.sum(commands**2) / RUNS
        reading = step(commands)
    mean_usages = np.abs(reading.mean(axis=0) - target.mean) / target.tolerances
    spread_usages = reading.std(axis=0) / target.stds
    return Result(float(np.max([mean_usages, spread_usages])), effort)


def trials(plant: Plant, recordings: list[Episode], method: Method, setting: tuple) -> list[Result]:
    """The result for each recording that gave a law."""
    results = []
    for data in recordings:
        with contextlib.suppress(np.linalg.LinAlgError, cvxpy.SolverError, ValueError):
            if controller := method(plant.project(), data, *setting):
                results.append(run(plant, controller))
    return results


def best_setting(plant: Plant, recordings: list[Episode], method: Method, grid: list[tuple]) -> tuple:
    """A rival's setting, from ``speed_slack`` on, that gives a law from every recording with the least worst usage."""
    has_speeds = len(plant.std) > len(plant.limit)
    slacks = (1, 3, 10) if has_speeds else (1,)
    settings = [(slack, *setting) for slack in slacks for setting in grid]
    worst_usages = []
    for setting in settings:
        usages = [result.usage for result in trials(plant, recordings, method, setting)]
        worst_usages.append(np.max(usages) if len(usages) == len(recordings) else np.inf)
    return settings[int(np.argmin(worst_usages))]


def cells(results: list[Result]) -> tuple[str, ...]:
    """The counts of the trials that met the task, missed it and were refused, and then the medians."""
    met = sum(result.usage <= 1 for result in results)
    counts = (str(met), str(len(results) - met), str(len(TRIALS) - len(results)))
    if not results:
        return *counts, "", ""
    usage, effort = np.median(results, axis=0)
    return *counts, f"{usage:.3g}", f"{effort:.3g}"


def robots() -> list[Plant]:
    plants = [plant_named(name) for name in ("stiction", "noisy position sensor", "two links under gravity")]
    hurried = dataclasses.replace(plants[0], name="a move at full torque", move=joint(damped), limit=[1.0], horizon=14)
    return [dataclasses.replace(plant, samples=SAMPLES) for plant in (*plants, hurried)]


def rows() -> Iterator[tuple[str, ...]]:
    warnings.simplefilter("ignore")
    for plant in robots():
        tuning = [plant.record(seed) for seed in TUNING]
        recordings = [plant.record(seed) for seed in TRIALS]
        for method_name, (method, grid) in METHODS.items():
            setting = () if method is ours else best_setting(plant, tuning, method, grid)
            judged = partial(mpc, limited=True) if method is mpc else method
            yield plant.name.capitalize(), method_name, *cells(trials(plant, recordings, judged, setting))
