"""``dust-ros demo``: records, designs and controls a simulated robot through the real nodes."""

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
"""More runs would show the final spread better, but each takes real time."""
PICTURE_DPI = 130
DAILY_USE = {"tracking": {}, "control.follow_goals": True}
"""What the demo adds to its task: integral action after the move, and goals."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("--out", type=Path, default=Path("dust-demo"), metavar="DIR", help="default: dust-demo")


def run(arguments: argparse.Namespace) -> None:
    """Run the demo, and write its pictures and its report."""
    try:
        from dust_ros.demo.session import GOAL, run_session  # needs ROS
    except ImportError as error:
        raise InputError(f"The demo cannot start. {error}") from None
    for number in (signal.SIGTERM, signal.SIGHUP):  # leave as on Ctrl-C, by the path that ends the nodes
        signal.signal(number, signal.default_int_handler)
    arguments.out.mkdir(parents=True, exist_ok=True)
    folder = Path(tempfile.mkdtemp(prefix="storage-", dir=arguments.out)).resolve()
    project_file = _write_project(folder)
    session = run_session(project_file, folder, RUNS)

    # Read back what the nodes stored, as a user would.
    project = load_project(project_file)
    storage = Storage(folder)
    policy = policy_from_json(storage.newest_policy() or "")
    # The run under a load would show in the report as a change of the robot.
    unloaded = [bag for bag in sorted(storage.recordings.iterdir()) if not bag.samefile(session.goal_recording)]
    recording = read_recordings(project, unloaded)
    runs = [run.recorded for run in replay(project, policy, recording) if run.under_policy]
    (marked_run,) = read_recordings(project, session.goal_recording).runs
    goal_run = marked_run.episode

    runs_picture = arguments.out / "demo.png"
    goal_picture = arguments.out / "goal.png"
    report = arguments.out / "report.html"
    plot_runs(project, policy, runs, session.finals).savefig(runs_picture, dpi=PICTURE_DPI)
    plot_goal_and_load(project, goal_run, GOAL, session.loaded_at).savefig(goal_picture, dpi=PICTURE_DPI)
    write_report(project, policy, recording, report)

    halfway_through_load = (session.loaded_at + len(goal_run)) // 2
    x, y = goal_run.states[halfway_through_load:].mean(axis=0)
    print(_final_states_table(project, session.finals))
    print(f"\nThe goal was {GOAL}. Under the load, the robot settled at ({x:.3f}, {y:.3f}).")
    print(f"Pictures: {runs_picture}, {goal_picture}")
    print(f"Report:   {report}")


def _write_project(folder: Path) -> Path:
    """Write the demo's project file for the nodes, and give its path."""
    packaged = resources.files("dust_ros.demo").joinpath("project.yaml").read_text("utf-8")
    settings = parse_project(packaged).updated(DAILY_USE).to_dict()
    file = folder / "project.yaml"
    file.write_text(yaml.safe_dump(settings, sort_keys=False, default_flow_style=None))
    return file


def _final_states_table(project: Project, finals: Array) -> str:
    """Set the mean and the spread of the final states ``(runs, n)`` beside the target's."""
    target = project.task.target
    lines = [f"\nFinal states of {len(finals)} runs", "state    target mean      mean   target std      std"]
    for i, state in enumerate(project.states):
        means = f"{target.mean[i]:>7.3f} ± {target.tolerances[i]:.3f}{finals[:, i].mean():>10.3f}"
        stds = f"{target.stds[i]:>13.3f}{finals[:, i].std(ddof=1):>9.3f}"
        lines.append(f"{state.name:<5}{means}{stds}")
    relative_error = (2 * (len(finals) - 1)) ** -0.5  # of a Gaussian sample's standard deviation
    mean_error = finals.std(axis=0, ddof=1).max() / len(finals) ** 0.5
    lines.append(f"(From so few runs, a mean is good to about {mean_error:.3f}, and a std to {relative_error:.0%}.)")
    return "\n".join(lines)
