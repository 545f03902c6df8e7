"""Exports a policy, compiles it and calls it, beside the same run in Python."""

import ctypes
import re
import shutil
import subprocess

import numpy as np
import pytest

from dust_ros import InputError, Law
from dust_ros.export.eligibility import export_verdict
from dust_ros.export.sources import c_sources
from dust_ros.live import guards
from dust_ros.live.safe import Arrival, SafeCommand, planned_sag, still_bands
from dust_ros.live.supervision.supervisor import Supervisor

STRICT = ("-Wall", "-Wextra", "-Werror", "-pedantic", "-Wdouble-promotion", "-Wconversion", "-Wshadow", "-Wundef")
AS_C = ("gcc", "-std=c99", *STRICT)
AS_CPP = ("g++", "-x", "c++", "-std=c++11", *STRICT)
COMMANDED = 0
FINISHED = 1
FAULTED = 2
PAUSED = 3
ACCESSORS = """
#include "dust_policy.h"
int size_of_run(void) { return (int)sizeof(dust_policy_run); }
int fault_of(const dust_policy_run *run) { return run->fault; }
dust_real distance_in(const dust_policy_run *run) { return run->distance; }
"""


def call(folder, tool, *words, must_pass=True):
    """The output of a tool, which must succeed or must fail. The test skips if it is not installed."""
    if not tool.startswith("./") and not shutil.which(tool):
        pytest.skip(f"{tool} is not installed")
    result = subprocess.run([tool, *map(str, words)], cwd=folder, capture_output=True, text=True, errors="replace")
    assert (result.returncode == 0) == must_pass, result.stdout + result.stderr
    return result.stdout + result.stderr


def export(folder, project, policy, prefix="dust_policy"):
    """Write the C, and give the header's text."""
    sources = c_sources(project, policy, export_verdict(project, policy), prefix)
    for name, text in sources.items():
        (folder / name).write_text(text, "utf-8")
    return sources[f"{prefix}.h"]


class Library:
    """A compiled policy."""

    def __init__(self, folder, project, policy, *, single=False):
        self.project = project
        self.policy = policy
        self.header = export(folder, project, policy)
        self.real = np.float32 if single else np.float64
        (folder / "accessors.c").write_text(ACCESSORS)
        file = folder / f"{self.real.__name__}.so"
        options = ["-shared", "-fPIC"]
        if single:
            options.append("-DDUST_FLOAT")
        call(folder, *AS_C, *options, "dust_policy.c", "accessors.c", "-lm", "-o", file)
        self.functions = ctypes.CDLL(str(file))
        self.functions.distance_in.restype = ctypes.c_float if single else ctypes.c_double


class CRun:
    """One run of a compiled policy."""

    def __init__(self, library, *, started=True):
        self._library = library
        self._functions = library.functions
        self.memory = ctypes.create_string_buffer(self._functions.size_of_run())
        if started:
            ctypes.memset(self.memory, 0x55, len(self.memory))  # as on a stack
            self.start()

    @property
    def distance(self):
        return self._functions.distance_in(self.memory)

    @property
    def fault(self):
        """The name that the header gives its cause."""
        causes = self._library.header.split("The causes of a fault")[1]
        return re.search(rf"#define DUST_POLICY_(\w+) {self._functions.fault_of(self.memory)}\b", causes)[1]

    def start(self):
        self._functions.dust_policy_start(self.memory)

    def step(self, state, set_point=None):
        command = self._unwritten()
        status = self._functions.dust_policy_step(self.memory, self._c(state), self._c(set_point), command.ctypes)
        return status, command

    def stop(self, state):
        command = self._unwritten()
        self._functions.dust_policy_stop(self.memory, self._c(state), command.ctypes)
        return command

    def _unwritten(self):
        return np.full(len(self._library.policy.inputs), 12345, self._library.real)

    def _c(self, values):
        return None if values is None else np.array(values, self._library.real).ctypes


class PythonRun:
    """``Law`` under the controller's own guards and safe command, in the order in which that node calls them."""

    def __init__(self, project, policy):
        self.law = Law(policy, project)
        self.distance = 0.0
        self.fault = None
        self._project = project
        self._supervisor = Supervisor(project, policy)
        self._arrival = Arrival.UNKNOWN
        self._safe = SafeCommand(project)
        self._safe.bands = still_bands(project, self._supervisor.yardsticks.band)
        self._safe.assume(planned_sag(project, policy, policy.mean[0, : len(policy.states)]))
        self._paused_steps = 0
        self._rate_guard = guards.RateGuard(project)
        self._seconds = 0.0
        self._end = None  # the status and the safe command, once the run has ended

    def step(self, state, set_point=None):
        if self._end:
            return self._end
        self._seconds += self._project.period
        try:
            if not np.isfinite(state).all():
                return PAUSED, self._pause()
            self._guard(state)
            if self.law.finished:
                return FINISHED, self.stop(state)
            command = self.law.step(state, set_point)
            self._supervisor.after_command(self.law, command)
        except (guards.Fault, InputError) as fault:
            self.fault = fault
            low, high = self._project.state_limits
            is_read = self.law.steps and (np.isfinite(state) & (low <= state) & (state <= high)).all()
            self._end = FAULTED, self._stay(state if is_read else None)
            return self._end
        self._safe.observe(state, self._arrival)
        self._safe.note(command, is_in_doubt=self._supervisor.is_far)
        self._arrival = self._supervisor.arrival
        return COMMANDED, command

    def stop(self, state):
        self._end = self._end or (FINISHED, self._stay(state))
        return self._end[1]

    def _stay(self, state):
        return self._safe.value(state, self._arrival)

    def _pause(self):
        allowed = self._project.control.resume_within
        if not allowed or not self.law.is_tracking or self._paused_steps * self._project.period > allowed:
            raise guards.ReadingFault
        self._paused_steps += 1
        self._safe.note(self._stay(None))
        return self._safe.command

    def _guard(self, state):
        project = self._project
        guards.require_within_limits(project, state)
        self._rate_guard.watch(state, self._seconds)
        was_paused = self._paused_steps
        if was_paused:
            self.law.resume(state, self._safe.command)
            self._supervisor = Supervisor(project, self.law.policy, self._supervisor)
            self._paused_steps = 0
        self.distance = self.law.distance(state).max()
        is_far = self.distance > project.control.max_deviation
        if self.law.steps == 0:
            guards.require_reachable_pose(project, state)
        if is_far and (was_paused or self.law.steps == 0):
            raise guards.StrayFault
        self._supervisor.before_command(self.law, state)


class Pair:
    """A run in C and one in Python, which must agree at every step."""

    def __init__(self, library):
        self.c = CRun(library)
        self.python = PythonRun(library.project, library.policy)
        self.law = self.python.law

    def step(self, state, set_point=None):
        status, command = self.c.step(state, set_point)
        expected_status, expected = self.python.step(state, set_point)
        assert status == expected_status, f"at step {self.law.steps}"
        assert command == pytest.approx(expected, rel=0, abs=1e-9, nan_ok=True), f"at step {self.law.steps}"
        assert self.c.distance == pytest.approx(self.python.distance, rel=1e-9, abs=1e-9), f"at step {self.law.steps}"
        return status, command

    def stop(self, state):
        command = self.c.stop(state)
        assert command == pytest.approx(self.python.stop(state), rel=0, abs=1e-9, nan_ok=True)
        return command
