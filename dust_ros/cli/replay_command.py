"""``dust-ros replay``: runs a policy's law over recordings, and scores the runs that were made under it."""

import argparse
from pathlib import Path

from dust_ros.cli import add_project_and_data, refuse_overwriting, warn
from dust_ros.live.outcome_log import stored_track_record
from dust_ros.policy import load_policy
from dust_ros.project import load_project
from dust_ros.recordings.command_export import write_commands
from dust_ros.recordings.read import read_recordings
from dust_ros.simulation.replay import replay, score, track_record


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add_project_and_data(parser)
    parser.add_argument("--policy", type=Path, required=True, help="the policy file")
    parser.add_argument("--out", type=Path, metavar="FILE", help="for the commands: a .csv table, or a new bag")


def run(arguments: argparse.Namespace) -> None:
    """Print the track record and the score. With ``--out``, also write the law's commands."""
    project = load_project(arguments.project)
    policy = load_policy(arguments.policy)
    policy.require_fit(project)
    recording = read_recordings(project, arguments.data, progress=True)
    for warning in recording.warnings:
        warn(warning)

    runs = replay(project, policy, recording)
    record = stored_track_record(arguments.policy, policy) or track_record(project, policy, runs)
    lines = [*record.sentences(), *score(project, policy, runs)]
    if arguments.out:
        refuse_overwriting(arguments.out, arguments.project, arguments.policy, *arguments.data, *recording.sources)
        write_commands(arguments.out, project, [(run.recorded.start, run.commands) for run in runs])

    if not policy.certificate.certified:
        warn("The policy is not certified.")
    print("\n".join(lines))
    if arguments.out:
        print(f"Wrote {sum(len(run.commands) for run in runs)} commands to {arguments.out}.")
