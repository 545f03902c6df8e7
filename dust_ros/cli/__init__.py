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

from dust_ros import __version__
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
"""Each subcommand's line of help."""
INTERRUPTED_STATUS = 130
"""What a shell reports for a process that Ctrl-C ended."""


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line.

    Args:
        argv: The words after ``dust-ros``. Default: those of this process.

    Returns:
        The exit status: 0 if done, 2 for bad input or unusable data, and 3 if the task cannot be met.
    """
    # On matrices this small, threads only wait for each other. This must be set before numpy loads.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    words = list(sys.argv[1:] if argv is None else argv)
    try:
        parser = _make_parser(chosen=words[0] if words else None)
        arguments = parser.parse_args(words)
        arguments.run(arguments)
        sys.stdout.flush()
    except DustError as error:
        print(f"error: {error}", file=sys.stderr)
        return error.exit_status
    except BrokenPipeError:
        # The reader left, as `head` does. Python flushes once more at exit, and must not fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (OSError, MemoryError) as error:
        print(f"error: {str(error) or 'The computer ran out of memory.'}", file=sys.stderr)
        return InputError.exit_status
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return INTERRUPTED_STATUS
    return 0


def _make_parser(chosen: str | None) -> argparse.ArgumentParser:
    """Make a parser that lists every subcommand, and knows the arguments of the chosen one."""
    parser = argparse.ArgumentParser(
        prog="dust-ros", description="Steer a robot's mean and spread from recorded data, with a certificate."
    )
    parser.add_argument("--version", action="version", version=f"dust-ros {__version__}")
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        subparser = subparsers.add_parser(name, help=summary, description=summary[0].upper() + summary[1:])
        if name == chosen:
            command = importlib.import_module(f"dust_ros.cli.{name}_command")
            command.add_arguments(subparser)
            subparser.set_defaults(run=command.run)
    return parser


def warn(message: str) -> None:
    """Print a warning on standard error, so that it stays out of output that is piped on."""
    print(f"warning: {message}", file=sys.stderr)


def add_project_and_data(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments of every command that reads recordings for a project."""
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
    existing_inputs = (path for path in inputs if Path(path).exists())
    if output.exists() and any(output.samefile(path) for path in existing_inputs):
        raise InputError(f"--out {output} is also an input of this command. Choose another path.")
