"""``dust-ros demo``."""

import argparse
import signal
import tempfile
from importlib import resources
from pathlib import Path

import yaml

from dust_ros.arrays import Array
from dust_ros.demo.pictures import plot_goal_and_load, plot_runs
from dust_ros.errors import InputError
from dust_ros.live.storage import Storage
from dust_ros.policy import policy_from_json
from dust_ros.project import Project, load_project, parse_project
from dust_ros.recordings.read import read_recordings
from dust_ros.report import write_report
from dust_ros.simulation.replay import replay

RUNS = 10
DAILY_USE = {"tracking": {}, "control.follow_goals": True}
"""What the demo adds to its task: integral action after the move, and goals."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, default=Path("dust-demo"), metavar="DIR", help="default: dust-demo")


def run(arguments: argparse.Namespace) -> None:
    try:
        from dust_ros.demo.session import GOAL, run_session
    except ImportError as error:
        raise InputError(f"The demo cannot start. {error}") from None
    for number in (signal.SIGTERM, signal.SIGHUP):  # leave by the path that ends the nodes
        signal.signal(number, signal.default_int_handler)
    arguments.out.mkdir(parents=True, exist_ok=True)
    folder = Path(tempfile.mkdtemp(prefix="storage-", dir=arguments.out)).resolve()
    file = folder / "project.yaml"
    task = parse_project(resources.files("dust_ros.demo").joinpath("project.yaml").read_text("utf-8"))
    file.write_text(yaml.safe_dump(task.updated(DAILY_USE).to_dict(), sort_keys=False, default_flow_style=None))
    session = run_session(file, folder, RUNS)
    finals = session.finals

    project, storage = load_project(file), Storage(folder)
    policy, recording = (
        policy_from_json(storage.newest_policy() or ""),
        read_recordings(project, storage.recordings),
    )
    runs = [run.recorded for run in replay(project, policy, recording) if run.under_policy]
    plot_runs(project, policy, runs, finals).savefig(arguments.out / "demo.png", dpi=130)
    (to_the_goal,) = read_recordings(project, session.goal_recording).runs
    loaded = to_the_goal.episode
    plot_goal_and_load(project, loaded, GOAL, session.loaded_at).savefig(arguments.out / "goal.png", dpi=130)
    write_report(project, policy, recording, arguments.out / "report.html")
    print(_table(project, finals))
    settled = loaded.states[(session.loaded_at + len(loaded)) // 2 :].mean(axis=0)
    print(f"\nThe goal was {GOAL}. Under the load, the robot settled at ({settled[0]:.3f}, {settled[1]:.3f}).")
    print(f"Pictures: {arguments.out / 'demo.png'}, {arguments.out / 'goal.png'}")
    print(f"Report:   {arguments.out / 'report.html'}")


def _table(project: Project, finals: Array) -> str:
    target = project.task.target
    lines = [f"\nFinal states of {len(finals)} runs", "state    target mean      mean   target std      std"]
    for i, state in enumerate(project.states):
        lines.append(
            f"{state.name:<5}{target.mean[i]:>7.3f} ± {target.tolerances[i]:.3f}{finals[:, i].mean():>10.3f}"
            f"{target.stds[i]:>13.3f}{finals[:, i].std(ddof=1):>9.3f}"
        )
    error = (2 * (len(finals) - 1)) ** -0.5
    return "\n".join([*lines, f"(From so few runs, a std is good to about {error:.0%}.)"])
