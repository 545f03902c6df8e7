"""The solver and the whole design, against general solvers and against their own smaller cases."""

import dataclasses
import json
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from benchmarks.cases import Case, mechanism, write_table
from benchmarks.measure import COLUMNS, duration, faster, growth, peak_memory, side_by_side
from benchmarks.rig import open_rig
from dust_ros import InfeasibleError, design, estimate, load_policy, read_recordings
from dust_ros.estimation.uncertainty import UncertaintySet
from dust_ros.paper import methods, printed
from dust_ros.reproduce.trials import KNOWN, example
from dust_ros.steering.conic import solve_conic
from dust_ros.steering.covariance import CovarianceProgram, solve_covariance
from dust_ros.steering.covariance.chain import Chain
from dust_ros.steering.covariance.general import conic_form
from dust_ros.steering.covariance.recheck import recheck
from dust_ros.steering.covariance.solve import MARGINS
from dust_ros.steering.problem import Problem
from dust_ros.steering.split import budgeted_program, split_under

__all__ = ["COLUMNS", "rows"]
Row = tuple[str, ...]


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        yield paper_example()
        yield from twelve_states(Path(scratch))
        yield running_designer()
        yield from longer_horizon()
        yield from more_samples(Path(scratch))
        yield seven_joints(Path(scratch))


class Posed(NamedTuple):
    """A case as the robust programs get it."""

    problem: Problem
    plants: UncertaintySet
    program: CovarianceProgram


def pose(case: Case, samples: int) -> Posed:
    fitted = estimate(case.project, case.record(samples))
    problem = Problem(case.project, fitted.model, case.project.task.initial)
    plants = fitted.plants(0.1)
    return Posed(problem, plants, budgeted_program(problem, plants))


def require_agreement(ours: float, theirs: float) -> None:
    if not np.isclose(ours, theirs, rtol=1e-4):
        raise RuntimeError(f"The two did not solve the same program: {ours} against {theirs}.")


def paper_example() -> Row:
    """Both with one multiplier a step, at the radius that the paper's formula gives."""
    problem = methods.with_noise_estimate(example(0, 30, {**KNOWN, "task.horizon": 30}))
    optima = {}
    rho = methods.radius(problem)
    times = side_by_side(
        lambda: optima.update(ours=methods.covariance_steering(problem, rho).cost),
        lambda: optima.update(theirs=printed.covariance_optimum(problem, rho, shared=False)),
        rounds=3,
    )
    require_agreement(**optima)
    return faster("Covariance program of the paper's example, against its printed form", *times, "200")


def design_command(case: Case, folder: Path) -> float:
    """Run the command on the table in a folder, and give its peak memory."""
    (folder / "project.yaml").write_text(json.dumps(case.project.to_dict()))
    words = "design", folder / "project.yaml", "--data", folder / "data.csv", "--out", folder / "policy.json"
    peak = peak_memory("import dust_ros.cli\nif dust_ros.cli.main(): raise SystemExit(1)", *words)
    if not load_policy(folder / "policy.json").certificate.certified:
        raise RuntimeError("The design was not certified.")
    return peak


def twelve_states(folder: Path) -> Iterator[Row]:
    case = mechanism(6, 4)
    write_table(case, 20_000, folder / "data.csv")
    program = pose(case, 20_000).program
    chain = Chain(program, MARGINS[0])
    form = conic_form(chain)
    clarabel_points = []

    def clarabel() -> None:
        clarabel_points.append(solve_conic(None, form.q, form.A, form.b, form.cones)[0])

    def refuse() -> None:
        bounds = tuple(dataclasses.replace(bound, covariance=bound.covariance / 10) for bound in program.bounds)
        try:
            solve_covariance(dataclasses.replace(program, bounds=bounds))
        except InfeasibleError:
            return
        raise RuntimeError("The tightened program has a solution.")

    works = [partial(solve_covariance, program), clarabel, partial(design_command, case, folder), refuse]
    ours, theirs, command, refusal = side_by_side(*works, rounds=3)
    point = chain.fixed + (form.expand @ clarabel_points[-1]).reshape(chain.fixed.shape)
    require_agreement(solve_covariance(program).cost, recheck(program, *chain.law(point), "clarabel").cost)
    yield faster("Covariance program, 12 states, 4 inputs, against Clarabel's solve alone", ours, theirs, "20")
    yield faster("All of `dust-ros design` at that size, 20,000 samples, against the same", command, theirs, "5")
    yield growth("That program made infeasible, against solving it", refusal, ours, "about 1")


def in_cvxpy(program: CovarianceProgram) -> None:
    """Build and solve the scaled program as a user of cvxpy would."""
    chain = Chain(program, MARGINS[0])
    m = chain.inputs
    N = chain.steps
    r, d = chain.F.shape
    G = [cp.Variable((d, d), PSD=True) for _ in range(N + 1)]  # the joint covariance of the command and the state
    multipliers = cp.Variable(N)
    lift = np.eye(r, chain.size)
    constraints = [G[0][m:, m:] == chain.unpack(chain.fixed)[0, m:, m:]]
    for k in range(N):
        following = lift @ G[k + 1][m:, m:] @ lift.T
        constraints.append(following + multipliers[k] * chain.D - chain.F @ G[k] @ chain.F.T >> chain.noise)
    for k, P in zip(chain.bound_stages, chain.bound_rows, strict=True):
        constraints.append(P @ G[k] @ P.T << np.eye(len(P)))
    for k, j, room in zip(*chain.budgeted, chain.room, strict=True):
        constraints.append(chain.directions[j] @ G[k] @ chain.directions[j] <= room)
    cost = sum(cp.trace(C @ G_k) for C, G_k in zip(chain.costs, G, strict=True))
    problem = cp.Problem(cp.Minimize(cost), constraints)
    problem.solve(solver="CLARABEL")
    if "optimal" not in problem.status:
        raise RuntimeError(f"cvxpy ended with {problem.status}.")


def running_designer() -> Row:
    """From the call of the service to its answer. The table is written anew, so that each call reads it."""
    case = mechanism(2, 2, limits=True)
    program = pose(case, 2000).program
    times = []
    with open_rig(case.project) as rig:
        rig.launch("dust_ros.nodes.designer")
        for count in range(1, 7):
            write_table(case, 2000, rig.folder / "recordings/data.csv")
            (call,) = side_by_side(lambda: rig.client.require("dust_designer/design"), rounds=1)
            rig.client.wait(lambda count=count: len(list(rig.folder.glob("policies/*.html"))) == count, "the report")
            (baseline,) = side_by_side(lambda: in_cvxpy(program), rounds=1)
            times.append((call, baseline))
    work = "A call of a running designer, 4 states, 2 inputs, limits, against one covariance program in cvxpy"
    return faster(work, *np.median(times[1:], axis=0), "1")  # the first call is a warm-up


def longer_horizon() -> Iterator[Row]:
    for joints, inputs in ((2, 2), (6, 4)):
        cases = [pose(mechanism(joints, inputs, horizon, limits=True), 20_000) for horizon in (300, 30)]
        times = side_by_side(*(partial(solve_covariance, case.program) for case in cases))
        yield growth(f"Covariance program, {2 * joints} states, N = 300 against N = 30", *times, "at most 15")
        works = [partial(split_under, case.problem, case.plants, solve_covariance(case.program)) for case in cases]
        times = side_by_side(*works, rounds=3)
        yield growth(f"Mean program, {2 * joints} states, N = 300 against N = 30", *times, "")


def more_samples(folder: Path) -> Iterator[Row]:
    case = mechanism(2, 2, limits=True)
    files = [folder / "long.csv", folder / "short.csv"]
    for samples, file in zip((100_000, 1000), files, strict=True):
        write_table(case, samples, file)
    project = case.project
    recordings = [read_recordings(project, file) for file in files]
    fits = [estimate(project, recording) for recording in recordings]
    for work, step, sources, goal in (
        ("Reading", read_recordings, files, "at most 100"),
        ("Fitting and checks", estimate, recordings, "at most 100"),
        ("Solving", design, fits, "1"),
    ):
        works = [partial(step, project, source) for source in sources]
        yield growth(f"{work}, 100,000 samples against 1,000", *side_by_side(*works), goal)


def seven_joints(folder: Path) -> Row:
    case = mechanism(7, 7, horizon=50, limits=True)
    peaks = []
    write_table(case, 20_000, folder / "data.csv")
    (seconds,) = side_by_side(lambda: peaks.append(design_command(case, folder)), rounds=3)
    work = "All of `dust-ros design` for 14 states, 7 inputs, limits, N = 50"
    return work, duration(seconds), "", f"certified, in {max(peaks):.0f} MB", "certified, under 1 GB"
