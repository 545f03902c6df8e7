"""Starts nodes as processes that cannot reach a real robot, for the demo and the tests."""

import contextlib
import os
import secrets
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

DOMAIN_IDS = range(20, 100)
"""Away from the low numbers that people choose, and within those that ROS 2 calls safe on Linux."""
EXIT_SECONDS = 10.0
"""How long a node gets to send the safe command and close its bag, before it is killed."""


def isolate() -> None:
    """Keep this process and its children on loopback, in a domain of their own. Call it before rclpy starts."""
    taken = os.environ.get("ROS_DOMAIN_ID")
    os.environ["ROS_DOMAIN_ID"] = secrets.choice([str(domain) for domain in DOMAIN_IDS if str(domain) != taken])
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    for name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
        os.environ.pop(name, None)


@contextlib.contextmanager
def node_process(module: str, namespace: str, log: Path, **parameters: object) -> Iterator["subprocess.Popen[bytes]"]:
    """Run a node until the block ends.

    Args:
        module: The module to run, such as ``dust_ros.nodes.logger``.
        namespace: The node's namespace.
        log: The file to which its output is added.
        **parameters: Its ROS parameters.

    Yields:
        The process.
    """
    command = [sys.executable, "-m", module, "--ros-args", "-r", f"__ns:={namespace}"]
    for key, value in parameters.items():
        command += ["-p", f"{key}:={_as_yaml(value)}"]
    with log.open("ab") as output:
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=output, stderr=output)
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(EXIT_SECONDS)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


def _as_yaml(value: object) -> str:
    """ROS reads a parameter as YAML, so text is quoted, lest it be taken for a number or a list."""
    if not isinstance(value, str | Path):
        return str(value)
    escaped = str(value).replace("'", "''")
    return f"'{escaped}'"
