"""Public recordings of real hardware, which are kept beside the checkout: design from one run, and judge on another."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from dust_ros import Policy, Project, design, estimate, load_project, read_recordings
from dust_ros.arrays import spread
from dust_ros.verification.candidate import Candidate
from dust_ros.verification.verify import Verifier

COLUMNS = ("Robot", "Lags, terms", "Verdict", "Share of the task used", "On a model of the second run", "Gain may be")
RUNS = {
    "dc-motor": ("dc-motor", "dc-motor-again"),
    "turtlebot3-drive": ("turtlebot3-drive", "turtlebot3-drive-again"),
    "toy-car": ("toy-car/first", "toy-car/second"),
    "hoop-motor": ("hoop-motor/first", "hoop-motor/second"),
    "propeller-arm": ("propeller-arm/first", "propeller-arm/second"),
    "road-car": ("road-car/first", "road-car/second"),
    "rotary-pendulum": ("rotary-pendulum", None),
    "heater": ("heater/sine-5min.csv", "heater/sine-2min.csv"),
}


def designed(shared: Path, name: str) -> tuple[Project, Policy]:
    """A robot's project, and the policy from its first run."""
    project = load_project(shared / "projects" / f"{name}.yaml")
    return project, design(project, read_recordings(project, shared / "data" / RUNS[name][0]))


def share_on_the_second_run(shared: Path, name: str, project: Project, policy: Policy) -> float:
    """How much of the task the law uses on the best model of the second run, margins included. Above 1 it fails."""
    fitted = estimate(project, read_recordings(project, shared / "data" / RUNS[name][1]))
    law = Candidate(policy.lags, policy.gains, policy.feedforward, policy.mean)
    return float(Verifier(project, project.task.initial, fitted).verify(law).task_shares[0])


def rows() -> Iterator[tuple[str, ...]]:
    shared = Path(__file__).resolve().parents[2] / "shared"
    for name, (_, second) in RUNS.items() if (shared / "data").is_dir() else ():
        project, policy = designed(shared, name)
        model = f"{policy.lags.states} and {policy.lags.inputs}, {len(policy.terms.terms) if policy.terms else 0}"
        certificate = policy.certificate
        if not certificate.certified:
            yield name, model, f"not certified: {certificate.reasons[0].split('. ')[0]}", "", "", ""
            continue
        n = len(project.states)
        target = project.task.target
        distances = np.abs(policy.mean[-1, :n] - target.mean) + certificate.drift[-1]
        share = max(*distances / target.tolerances, *spread(policy.covariance[-1])[:n] / target.stds)
        again = f"{share_on_the_second_run(shared, name, project, policy):.2f}" if second else "no second run"
        yield name, model, "certified", f"{share:.2f}", again, "{:.0%} to {:.0%}".format(*certificate.robustness.gain)
