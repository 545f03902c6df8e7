"""Starts nodes as processes that cannot reach a real robot, for the demo and the tests."""

import contextlib
import os
import secrets
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path


def isolate() -> None:
    """Keep this process and its children on loopback, in a domain of their own. Call it before rclpy starts."""
    taken = os.environ.get("ROS_DOMAIN_ID")
    os.environ["ROS_DOMAIN_ID"] = secrets.choice([str(n) for n in range(20, 100) if str(n) != taken])
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    for name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
        os.environ.pop(name, None)


@contextlib.contextmanager
def node_process(module: str, namespace: str, log: Path, **parameters: object) -> Iterator["subprocess.Popen[bytes]"]:
    """Run a node's module until the block ends."""
    command = [sys.executable, "-m", module, "--ros-args", "-r", f"__ns:={namespace}"]
    for key, value in parameters.items():
        quoted = str(value).replace("'", "''")
        command += ["-p", f"{key}:='{quoted}'" if isinstance(value, str | Path) else f"{key}:={value}"]
    with log.open("ab") as output:
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=output, stderr=output)
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(10)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
