"""``dust-ros demo``."""

import argparse
import itertools
import shutil
import signal
import time
from contextlib import closing
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from tqdm import tqdm

from dust_ros.arrays import Array
from dust_ros.demo.processes import Processes, isolate
from dust_ros.errors import DustError, InputError
from dust_ros.files import write_atomically
from dust_ros.policy import Policy, load_policy
from dust_ros.project import Project, load_project

if TYPE_CHECKING:
    from dust_ros.nodes.client import Client

RUNS = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", type=Path, default=Path("dust-demo"), metavar="DIR", help="for the results (./dust-demo)"
    )


def run(arguments: argparse.Namespace) -> None:
    domain = isolate()
    try:
        from dust_ros.nodes.client import Client
    except ImportError as error:
        raise InputError(
            f"The demo needs ROS 2 ({error}). Source your ROS installation, or run: pip install '.[ros]'"
        ) from None
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    folder = _new_folder(arguments.out)
    file, storage = folder / "project.yaml", folder / "storage"
    shutil.copyfile(str(resources.files("dust_ros.demo") / "project.yaml"), file)
    project = load_project(file)

    print(f"1/4 Starting four nodes on loopback, in ROS domain {domain}", flush=True)
    with closing(Processes(folder)) as processes:
        processes.start("simulator")
        for name in ("logger", "designer", "controller"):
            processes.start(name, project=file, storage=storage)
        with closing(Client(processes.require_alive)) as client:
            client.wait_for_nodes()
            print("2/4 Recording a simulated boat under random commands", flush=True)
            _record(client, project)
            print("3/4 Designing from that recording alone", flush=True)
            policy = _design(client, project, folder / "policy.json")
            print(f"{policy.summary()}\n4/4 Running the policy from {RUNS} random starts", flush=True)
            paths = [_steer(client) for _ in tqdm(range(RUNS), unit="run", leave=False, disable=None)]
    _present(project, policy, paths, storage, arguments.out)
    print(f"Project, recordings, policy and logs: {folder}")


def _new_folder(out: Path) -> Path:
    """A folder for this demo alone, so that it never designs from an earlier one's recordings."""
    folder = next(path for n in itertools.count(1) if not (path := out / f"run-{n}").exists())
    folder.mkdir(parents=True)
    return folder


def _record(client: "Client", project: Project) -> None:
    start, seconds = time.monotonic(), round(project.excitation.duration)
    with tqdm(total=seconds, bar_format="{bar:40} {n}/{total} s", leave=False, disable=None) as bar:
        client.work(
            "dust_logger",
            "recording",
            lambda: bar.update(min(int(time.monotonic() - start), seconds) - bar.n),
        )


def _design(client: "Client", project: Project, file: Path) -> Policy:
    """Design, and record once more if the first recording does not earn a certificate."""
    try:
        return _certified(client, file)
    except DustError as error:
        print(f"{error}\nRecording some more, and designing again", flush=True)
    _record(client, project)
    return _certified(client, file)


def _certified(client: "Client", file: Path) -> Policy:
    client.policy = ""
    client.call("dust_designer/design")
    client.wait(lambda: client.policy, "the policy")
    write_atomically(file, client.policy)
    policy = load_policy(file)
    if not policy.certificate.certified:
        raise DustError(policy.summary())
    return policy


def _steer(client: "Client") -> Array:
    """The positions along one run, up to the horizon."""
    client.call("dust_simulator/reset")
    client.pause(0.3)  # the controller must not take samples from before the reset for the boat's past
    path: list[list[float]] = []
    client.work("dust_controller", "running", lambda: path.append(client.position))
    client.call("dust_controller/stop")
    return np.array(path)


def _present(project: Project, policy: Policy, paths: list[Array], storage: Path, out: Path) -> None:
    from dust_ros.demo.results import draw, table
    from dust_ros.recordings.read import read_recordings
    from dust_ros.report.page import write_report

    print(f"\n{table(project, paths)}\n", flush=True)
    draw(project, policy, paths, out / "demo.png")
    print(f"Picture: {out / 'demo.png'}", flush=True)
    write_report(project, policy, read_recordings(project, storage), out / "report.html")
    print(f"Report: {out / 'report.html'}")
