"""Starts nodes as processes that cannot reach a real robot, and ends them whatever happens."""

import ctypes
import os
import random
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from dust_ros.errors import DustError

_PR_SET_PDEATHSIG = 1
_ROUTES_OUT = (
    "CYCLONEDDS_URI",
    "FASTDDS_DEFAULT_PROFILES_FILE",
    "FASTRTPS_DEFAULT_PROFILES_FILE",
    "ROS_DISCOVERY_SERVER",
    "ROS_LOCALHOST_ONLY",
    "ROS_STATIC_PEERS",
)


def isolate() -> int:
    """Keep this process and its children on loopback, in another ROS domain than the user's, and name it."""
    usual = os.environ.get("ROS_DOMAIN_ID", "0")
    domain = random.SystemRandom().choice([number for number in range(1, 101) if str(number) != usual])
    for name in _ROUTES_OUT:
        os.environ.pop(name, None)
    os.environ.update(ROS_DOMAIN_ID=str(domain), ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST")
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    return domain


class Processes:
    """Nodes of this package, each in a process group of its own, with their output in a folder."""

    def __init__(self, logs: Path) -> None:
        self._logs = logs
        self._running: dict[str, subprocess.Popen[bytes]] = {}

    def start(self, name: str, **parameters: Path) -> None:
        command = [sys.executable, "-m", f"dust_ros.nodes.{name}", "--ros-args"]
        for key, path in parameters.items():
            quoted = str(path.resolve()).replace("'", "''")  # ROS reads the value as YAML
            command += ["-p", f"{key}:='{quoted}'"]
        with (self._logs / f"{name}.log").open("wb") as log:
            self._running[name] = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env={"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", **os.environ},
                start_new_session=True,
                preexec_fn=_end_with_parent if sys.platform == "linux" else None,
            )

    def require_alive(self) -> None:
        for name, process in self._running.items():
            if process.poll() is not None:
                raise DustError(
                    f"dust_{name} ended early with status {process.returncode}. See {self._logs / name}.log."
                )

    def close(self) -> None:
        """Ask the nodes to end, then kill whatever remains of their groups."""
        try:
            for process in self._running.values():
                process.terminate()
            for process in self._running.values():
                with suppress(subprocess.TimeoutExpired):
                    process.wait(5)
        finally:
            for process in self._running.values():
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
                process.wait()


def _end_with_parent() -> None:
    """Have the kernel end this child even if the demo is killed outright."""
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGTERM))
