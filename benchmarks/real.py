"""Public recordings of real hardware, which are kept beside the checkout: design from one run, and judge on another."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dust_ros import Policy, Project, design, estimate, load_project, read_recordings
from dust_ros.arrays import spread
from dust_ros.verification.candidate import CandidateLaw
from dust_ros.verification.verify import Verifier

COLUMNS = ("Robot", "Lags, terms", "Verdict", "Share of the task used", "On a model of the second run", "Gain may be")


class Runs(NamedTuple):
    """The paths of a robot's recordings, within the folder of data. One robot has no second."""

    first: str
    second: str | None


RUNS = {
    "dc-motor": Runs("dc-motor", "dc-motor-again"),
    "turtlebot3-drive": Runs("turtlebot3-drive", "turtlebot3-drive-again"),
    "toy-car": Runs("toy-car/first", "toy-car/second"),
    "hoop-motor": Runs("hoop-motor/first", "hoop-motor/second"),
    "propeller-arm": Runs("propeller-arm/first", "propeller-arm/second"),
    "road-car": Runs("road-car/first", "road-car/second"),
    "rotary-pendulum": Runs("rotary-pendulum", None),
    "heater": Runs("heater/sine-5min.csv", "heater/sine-2min.csv"),
}


def designed(shared: Path, name: str) -> tuple[Project, Policy]:
    """A robot's project, and the policy from its first run."""
    project = load_project(shared / "projects" / f"{name}.yaml")
    return project, design(project, read_recordings(project, shared / "data" / RUNS[name].first))


def usage_on_the_second_run(shared: Path, name: str, project: Project, policy: Policy) -> float:
    """How much of the task the law uses on the best model of the second run, margins included. Above 1 it fails."""
    fitted = estimate(project, read_recordings(project, shared / "data" / RUNS[name].second))
    law = CandidateLaw(policy.lags, policy.gains, policy.feedforward, policy.mean)
    return float(Verifier(project, project.task.initial, fitted).verify(law).usage_by_robot[0])


def stated_usage(project: Project, policy: Policy) -> float:
    """How much of the task the certificate's bounds at the horizon use."""
    n = len(project.states)
    target = project.task.target
    distances = np.abs(policy.mean[-1, :n] - target.mean) + policy.certificate.drift[-1]
    stds = spread(policy.covariance[-1])[:n]
    return max(np.max(distances / target.tolerances), np.max(stds / target.stds))


def rows() -> Iterator[tuple[str, ...]]:
    shared = Path(__file__).resolve().parents[2] / "shared"
    if (shared / "data").is_dir():
        for name in RUNS:
            yield _row(shared, name)


def _row(shared: Path, name: str) -> tuple[str, ...]:
    project, policy = designed(shared, name)
    terms = len(policy.terms.terms) if policy.terms else 0
    model = f"{policy.lags.states} and {policy.lags.inputs}, {terms}"
    certificate = policy.certificate
    if not certificate.certified:
        first_sentence = certificate.reasons[0].split(". ")[0]
        return name, model, f"not certified: {first_sentence}", "", "", ""
    second_usage = "no second run"
    if RUNS[name].second:
        second_usage = f"{usage_on_the_second_run(shared, name, project, policy):.2f}"
    low, high = certificate.robustness.gain
    return name, model, "certified", f"{stated_usage(project, policy):.2f}", second_usage, f"{low:.0%} to {high:.0%}"
