"""Record a MuJoCo plant, design from the recording alone, and try the policy on the nonlinear simulator."""

import argparse
import sys
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from dust_ros import DustError, Episode, Law, Policy, Project, design, load_project, save_policy
from dust_ros.live.experiment import Excitation
from dust_ros.simulation.robots import Robot, make_robot


@dataclass(frozen=True)
class Experiment:
    """The experiment of a plant's project file, as the logger node would run it, with changes."""

    plant: str
    changes: dict[str, object] = field(default_factory=dict)

    @property
    def project(self) -> Project:
        """The file beside this script, with the changes."""
        return load_project(Path(__file__).with_name(f"{self.plant}.yaml")).updated(self.changes)


EXPERIMENTS = {name: Experiment(name) for name in ("cart_pole", "arm", "gravity_arm", "wheeled_base")}
EXPERIMENTS["cart_pole_shaken"] = Experiment("cart_pole", {"excitation.amplitude": 0.35})


def measure(robot: Robot, project: Project) -> np.ndarray:
    """The positions, and the velocities too if the project has them as states."""
    return np.concatenate([robot.position, robot.velocity])[: len(project.states)]


def record(experiment: Experiment, seed: int = 0) -> Episode:
    """Run the experiment on a new robot."""
    project = experiment.project
    robot = make_robot(experiment.plant, seed)
    excitation = Excitation(project, seed)
    states = [measure(robot, project)]
    inputs = []
    while (command := excitation.step(states[-1])) is not None:
        inputs.append(command)
        robot.advance(command, project.period)
        states.append(measure(robot, project))
    return Episode(states, inputs)


def try_out(experiment: Experiment, policy: Policy, runs: int, steps: int) -> tuple[np.ndarray, float]:
    """The state of each run after so many steps, ``(runs, n)``, and the largest command of all."""
    project = experiment.project
    robot = make_robot(experiment.plant, seed=1000)
    finals = []
    peak = 0.0
    for _ in range(runs):
        robot.reset()
        law = Law(policy, project)
        for _ in range(steps):
            command = law.step(measure(robot, project))
            peak = max(peak, np.abs(command).max())
            robot.advance(command, project.period)
        finals.append(measure(robot, project))
    return np.array(finals), peak


def main() -> None:
    """Run the experiment that the command line names."""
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
