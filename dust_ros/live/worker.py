"""A process for the jobs of ``jobs.py``, so that a slow or crashing solver cannot take a node with it."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import threading
import time
from enum import Enum
from typing import Any

from dust_ros.errors import DustError, SolverError

INTERRUPT = signal.SIGURG
"""Gives up the plan for a goal. A process that is not yet ready for this signal ignores it."""
SOLVER_NICENESS = 5
"""A solver yields to the control loop, and still gets its share of a busy computer."""


class Job(str, Enum):
    """What a worker can be asked for. The values name the job in messages to the user."""

    DESIGN = "design"
    GOAL = "goal"
    INTERIM_CHECK = "interim check"
    REPORT = "report"


class Worker:
    """Requests and answers are lines of JSON. The process stays loaded between jobs, and ends with its input.

    Args:
        niceness: How much lower the process's priority is than the node's.
    """

    def __init__(self, niceness: int = SOLVER_NICENESS) -> None:
        self._niceness = niceness
        self._is_closed = False
        self._lock = threading.Lock()
        self._process: subprocess.Popen[str] | None = None

    def start(self) -> "subprocess.Popen[str]":
        """Load the process ahead of a job, unless it is running.

        Returns:
            The process.

        Raises:
            SolverError: If the worker has been closed.
        """
        with self._lock:
            if self._is_closed:
                raise SolverError("The node is shutting down.")
            if self._process is None or self._process.poll() is not None:
                self._process = subprocess.Popen(
                    [sys.executable, "-m", "dust_ros.live.jobs"],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    text=True,
                    env={"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", **os.environ},
                )
                with contextlib.suppress(OSError):
                    os.setpriority(os.PRIO_PROCESS, self._process.pid, os.nice(0) + self._niceness)
            return self._process

    def ask(self, job: Job, request: dict[str, Any], time_limit: float) -> dict[str, Any]:
        """Run a job, and block until it has ended.

        Args:
            job: Which one.
            request: The arguments of its function, in JSON values.
            time_limit: After so many seconds the process is killed, and another is started.

        Returns:
            The job's answer.

        Raises:
            SolverError: If the job ran out of time, or the process crashed.
            DustError: If the job itself refused.
        """
        process = self.start()
        began = time.monotonic()
        line = _exchange(process, json.dumps([job, request]), time_limit)
        if not line.endswith("\n"):
            is_late = time.monotonic() - began >= time_limit
            process.kill()
            status = process.wait()
            self.start()
            if is_late:
                raise SolverError(
                    f"The {job.value} passed its time limit (design.time_limit: {time_limit:g} s), and was given up."
                )
            raise SolverError(f"The solver crashed (exit status {status}). It has been restarted.")
        answer = json.loads(line)
        if "error" in answer:
            raise DustError(answer["error"])
        return answer

    def interrupt(self) -> None:
        """Make the plan for a goal end at once with an error, if one is being made. Other jobs go on."""
        with self._lock:
            if self._process:
                self._process.send_signal(INTERRUPT)

    def close(self) -> None:
        """Kill the process, and start no other."""
        with self._lock:
            self._is_closed = True
            if self._process:
                self._process.kill()
                self._process.wait()


def _exchange(process: "subprocess.Popen[str]", request: str, time_limit: float) -> str:
    """Send a line and read the answer, which lacks its newline if the process died or was killed at the time limit."""
    answer = ""
    timer = threading.Timer(min(time_limit, threading.TIMEOUT_MAX), process.kill)
    timer.start()
    if process.stdin and process.stdout:
        with contextlib.suppress(OSError):
            print(request, file=process.stdin, flush=True)
            answer = process.stdout.readline()
    timer.cancel()
    return answer
