"""``dust-ros demo``."""

import argparse
import signal
import tempfile
from importlib import resources
from pathlib import Path

from dust_ros.arrays import Array
from dust_ros.errors import InputError
from dust_ros.live.storage import Storage
from dust_ros.policy import policy_from_json
from dust_ros.project import Project, load_project
from dust_ros.recordings.read import read_recordings
from dust_ros.report import plot_ellipses, write_report
from dust_ros.simulation.replay import replay

RUNS = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, default=Path("dust-demo"), metavar="DIR", help="default: dust-demo")


def run(arguments: argparse.Namespace) -> None:
    try:
        from dust_ros.demo.session import run_session
    except ImportError as error:
        raise InputError(f"The demo cannot start. {error}") from None
    for number in (signal.SIGTERM, signal.SIGHUP):  # leave by the path that ends the nodes
        signal.signal(number, signal.default_int_handler)
    arguments.out.mkdir(parents=True, exist_ok=True)
    folder = Path(tempfile.mkdtemp(prefix="storage-", dir=arguments.out)).resolve()
    file = folder / "project.yaml"
    file.write_bytes(resources.files("dust_ros.demo").joinpath("project.yaml").read_bytes())
    finals = run_session(file, folder, RUNS)

    project, storage = load_project(file), Storage(folder)
    policy, recording = (
        policy_from_json(storage.newest_policy() or ""),
        read_recordings(project, storage.recordings),
    )
    runs = [run.recorded for run in replay(project, policy, recording) if run.under_policy]
    figure = plot_ellipses(project, policy, runs)[0]
    figure.set_size_inches(7, 4.6)
    figure.subplots_adjust(left=0.1, bottom=0.11)
    figure.axes[0].plot(*finals.T, "o", color="black", ms=3.5, label="final states")
    figure.axes[0].set_title(f"{RUNS} runs (orange), the plan (blue) and the target (green), at 3 std", fontsize=10)
    figure.axes[0].legend(loc="upper left", frameon=False)
    figure.savefig(arguments.out / "demo.png", dpi=130)
    write_report(project, policy, recording, arguments.out / "report.html")
    print(_table(project, finals))
    print(f"Picture: {arguments.out / 'demo.png'}\nReport:  {arguments.out / 'report.html'}")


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
