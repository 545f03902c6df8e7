"""Record a MuJoCo plant, design from the recording alone, and try the policy on the nonlinear simulator."""

import argparse
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dust_ros import DustError, Episode, Law, Policy, Project, design, load_project, save_policy
from dust_ros.simulation.robots import Robot, make_robot


@dataclass(frozen=True)
class Experiment:
    """A rough stabiliser, ``u = gain (set point - x) + dither``, whose set points jump at random."""

    plant: str
    gain: list[list[float]]
    reach: list[float]  # per state, how far the set points go
    dither: float
    steps: int = 3000
    dwell: int = 60  # steps between jumps

    @property
    def project(self) -> Project:
        return load_project(Path(__file__).with_name(f"{self.plant}.yaml"))


BALANCE = [[-0.15, -2.5, -0.25, -0.5]]
SERVO = [[0.02, 0, 0.01, 0], [0, 0.02, 0, 0.01]]
EXPERIMENTS = {
    "cart_pole": Experiment("cart_pole", BALANCE, [0.4, 0, 0, 0], dither=0.03),
    "arm": Experiment("arm", SERVO, [0.8, 0.8, 0, 0], dither=0.005),
    "cart_pole_shaken": Experiment("cart_pole", BALANCE, [0.4, 0, 0, 0], dither=0.2),
}


def measure(robot: Robot) -> np.ndarray:
    return np.concatenate([robot.position, robot.velocity])


def record(experiment: Experiment, seed: int = 0) -> Episode:
    project, robot = experiment.project, make_robot(experiment.plant, seed)
    random = np.random.default_rng([seed, 1])
    states, inputs = [], []
    for step in range(experiment.steps):
        if step % experiment.dwell == 0:
            set_point = random.uniform(-1, 1, len(experiment.reach)) * experiment.reach
        states.append(measure(robot))
        wanted = experiment.gain @ (set_point - states[-1]) + random.normal(0, experiment.dither, robot.inputs)
        inputs.append(np.clip(wanted, *project.input_limits))
        robot.advance(inputs[-1], project.period)
    return Episode(states, inputs)


def try_out(experiment: Experiment, policy: Policy, runs: int, steps: int) -> tuple[np.ndarray, float]:
    """The state of each run after so many steps, ``(runs, n)``, and the largest command of all."""
    project, robot = experiment.project, make_robot(experiment.plant, seed=1000)
    finals, peak = [], 0.0
    for _ in range(runs):
        robot.reset()
        law = Law(policy, project)
        for _ in range(steps):
            command = law.step(measure(robot))
            peak = max(peak, np.abs(command).max())
            robot.advance(command, project.period)
        finals.append(measure(robot))
    return np.array(finals), peak


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("experiment", choices=EXPERIMENTS)
    parser.add_argument("--out", type=Path, help="write the policy here")
    arguments = parser.parse_args()
    experiment = EXPERIMENTS[arguments.experiment]
    policy = design(experiment.project, record(experiment))
    print(policy.summary())
    if arguments.out:
        save_policy(policy, arguments.out)
    if policy.certificate.certified:
        finals, peak = try_out(experiment, policy, 500, policy.horizon)
        print(f"Over {len(finals)} runs in MuJoCo, with commands up to {peak:.3g}:")
        for name, column in zip(policy.states, finals.T, strict=True):
            print(f"  - {name}: mean {column.mean():.4f}, standard deviation {column.std(ddof=1):.4f}")


if __name__ == "__main__":
    try:
        main()
    except DustError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
