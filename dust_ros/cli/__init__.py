"""The ``dust-ros`` command.

Each subcommand is a module ``NAME_command``, with ``add_arguments(parser)`` and ``run(arguments)``.
Only the chosen one is imported, so no command waits for another's libraries.
"""

import argparse
import importlib
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from dust_ros.errors import DustError, InputError

COMMANDS = {
    "demo": "record, design and control a simulated robot through the real nodes",
    "init": "draft a project file from a recording",
    "inspect": "show what was read and dropped, the model and its checks",
    "design": "design a policy and write it",
    "replay": "run a policy's law over recordings and score them against its plan",
    "report": "write one HTML page about a policy",
    "export": "write a policy as C, for a microcontroller or a real-time loop",
    "schema": "print the project file's JSON Schema, for editors",
    "reproduce": "regenerate the paper's tables and figures",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status."""
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):  # on matrices this small, threads only wait for each other
        os.environ.setdefault(name, "1")
    words = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(
        prog="dust-ros", description="Steer a robot's mean and spread from recorded data, with a certificate."
    )
    parser.add_argument("--version", action="version", version=f"dust-ros {sys.modules['dust_ros'].__version__}")
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")
    try:
        for name, summary in COMMANDS.items():
            subparser = subparsers.add_parser(name, help=summary, description=summary[0].upper() + summary[1:])
            if words[:1] == [name]:
                command = importlib.import_module(f"dust_ros.cli.{name}_command")
                command.add_arguments(subparser)
                subparser.set_defaults(run=command.run)
        arguments = parser.parse_args(words)
        arguments.run(arguments)
        sys.stdout.flush()
    except DustError as error:
        print(f"error: {error}", file=sys.stderr)
        return error.exit_status
    except BrokenPipeError:  # the reader left, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (OSError, MemoryError) as error:
        print(f"error: {str(error) or 'The computer ran out of memory.'}", file=sys.stderr)
        return InputError.exit_status
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 130
    return 0


def warn(message: str) -> None:
    print(f"warning: {message}", file=sys.stderr)


def add_project_and_data(parser: argparse.ArgumentParser) -> None:
    """The arguments of every command that reads recordings for a project."""
    parser.add_argument("project", type=Path, metavar="PROJECT", help="the project file")
    parser.add_argument(
        "--data",
        type=Path,
        nargs="+",
        action="extend",
        required=True,
        help="bags, tables and folders of them",
    )


def refuse_overwriting(output: Path, *inputs: str | Path) -> None:
    """Refuse an output path that is one of the command's own inputs."""
    if output.exists() and any(Path(path).exists() and output.samefile(path) for path in inputs):
        raise InputError(f"--out {output} is also an input of this command. Choose another path.")
