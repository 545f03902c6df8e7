"""Designs in a process of its own, so that a slow or crashing solver cannot take the design node with it.

Requests and answers are lines of JSON on its standard input and output. It ends when its input closes.
"""

import contextlib
import json
import os
import subprocess
import sys
import threading
from typing import Any

from dust_ros.errors import DustError, SolverError


class Worker:
    """The design node's handle on the process, which stays loaded between designs."""

    def __init__(self) -> None:
        self._process = self._spawn()

    def design(self, request: dict[str, Any], time_limit: float) -> dict[str, Any]:
        """Block until the answer, which holds ``policy`` and ``summary``, or ``error``."""
        if self._process.poll() is not None:
            self._process = self._spawn()
        process, line = self._process, ""
        timer = threading.Timer(min(time_limit, threading.TIMEOUT_MAX), process.kill)
        timer.start()
        if process.stdin and process.stdout:
            with contextlib.suppress(OSError):
                print(json.dumps(request), file=process.stdin, flush=True)
                line = process.stdout.readline()
        timer.cancel()
        if not line.endswith("\n"):
            self.close()
            raise SolverError(f"The solver crashed, or passed design.time_limit ({time_limit:g} s).")
        return json.loads(line)

    def close(self) -> None:
        self._process.kill()
        self._process.wait()

    @staticmethod
    def _spawn() -> "subprocess.Popen[str]":
        command = [sys.executable, "-m", "dust_ros.live.worker"]
        environment = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", **os.environ}
        return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=environment)


def _serve() -> None:
    from dust_ros import Episode, Project, design, read_recordings
    from dust_ros.policy import policy_to_json

    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # whatever a library prints must not pass for an answer
    os.nice(5)  # the controller comes first
    for line in sys.stdin:
        request = json.loads(line)
        try:
            project = Project.from_dict(request["project"])
            measured = Episode(*request["measured"]) if request["measured"] else None
            policy = design(project, read_recordings(project, request["data"]), measured=measured)
            summary = "\n".join([policy.summary(), *(f"Warning: {w}" for w in policy.certificate.warnings)])
            answer = {"policy": policy_to_json(policy), "summary": summary}
        except DustError as error:
            answer = {"error": str(error)}
        print(json.dumps(answer), file=answers, flush=True)


if __name__ == "__main__":
    with contextlib.suppress(KeyboardInterrupt, BrokenPipeError):
        _serve()
