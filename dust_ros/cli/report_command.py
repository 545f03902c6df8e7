"""``dust-ros report``: writes one HTML page about a policy."""

import argparse
from pathlib import Path

from dust_ros.cli import add_project_and_data, refuse_overwriting, warn
from dust_ros.live.outcome_log import stored_track_record
from dust_ros.policy import load_policy
from dust_ros.project import load_project
from dust_ros.recordings.read import read_recordings
from dust_ros.report.page import write_report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add_project_and_data(parser)
    parser.add_argument("--policy", type=Path, required=True, help="the policy file")
    parser.add_argument("--out", type=Path, required=True, metavar="PAGE", help="the HTML page to write")


def run(arguments: argparse.Namespace) -> None:
    """Write the page, with the track record that the controller stored if there is one."""
    project = load_project(arguments.project)
    policy = load_policy(arguments.policy)
    policy.require_fit(project)
    recording = read_recordings(project, arguments.data, progress=True)
    refuse_overwriting(arguments.out, arguments.project, arguments.policy, *arguments.data, *recording.sources)
    write_report(project, policy, recording, arguments.out, stored_track_record(arguments.policy, policy))
    if not policy.certificate.certified:
        warn("The policy is not certified.")
    print(f"Wrote {arguments.out}.")
