"""A process for the jobs of ``jobs.py``, so that a slow or crashing solver cannot take a node with it."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import threading
import time
from typing import Any

from dust_ros.errors import DustError, SolverError

INTERRUPT = signal.SIGURG
"""Gives up the plan for a goal. A process that is not yet ready for this signal ignores it."""


class Worker:
    """Requests and answers are lines of JSON. The process stays loaded between jobs, and ends with its input."""

    def __init__(self, niceness: int = 5) -> None:
        self._niceness, self._closed, self._lock = niceness, False, threading.Lock()
        self._process: subprocess.Popen[str] | None = None

    def start(self) -> "subprocess.Popen[str]":
        """Load the process ahead of a job, unless it is running."""
        with self._lock:
            if self._closed:
                raise SolverError("The node is shutting down.")
            if self._process is None or self._process.poll() is not None:
                self._process = subprocess.Popen(
                    [sys.executable, "-m", "dust_ros.live.jobs"],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    text=True,
                    env={"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", **os.environ},
                )
                with contextlib.suppress(OSError):  # the control loop comes first
                    os.setpriority(os.PRIO_PROCESS, self._process.pid, os.nice(0) + self._niceness)
            return self._process

    def ask(self, job: str, request: dict[str, Any], time_limit: float) -> dict[str, Any]:
        """Block until a job's answer, or raise its error."""
        process, line, began = self.start(), "", time.monotonic()
        timer = threading.Timer(min(time_limit, threading.TIMEOUT_MAX), process.kill)
        timer.start()
        if process.stdin and process.stdout:
            with contextlib.suppress(OSError):
                print(json.dumps([job, request]), file=process.stdin, flush=True)
                line = process.stdout.readline()
        timer.cancel()
        if not line.endswith("\n"):
            late = time.monotonic() - began >= time_limit
            process.kill()
            status = process.wait()
            self.start()
            raise SolverError(
                f"The {job} passed its time limit (design.time_limit: {time_limit:g} s), and was given up."
                if late
                else f"The solver crashed (exit status {status}). It has been restarted."
            )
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
        with self._lock:
            self._closed = True
            if self._process:
                self._process.kill()
                self._process.wait()
