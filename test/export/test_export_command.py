"""``dust-ros export``: what it refuses, what its header says, and what it leaves on the disk. No compiler is needed."""

import dataclasses
import json
import re

import pytest
from seeded_policies import SHAPES, seeded

from dust_ros import save_policy
from dust_ros.cli import main
from dust_ros.live.outcome_log import OutcomeLog
from dust_ros.live.storage import Storage
from dust_ros.policy.track_record import RunOutcome

ALLOWED = {"control.allow_uncertified": True}


class Command:
    """The command on a policy that lies in a controller's storage."""

    def __init__(self, folder, capsys):
        self.project, self.policy = seeded(SHAPES["everything"])
        self.project_file = folder / "project.yaml"
        self.policy_file = folder / "policies/1.json"
        self.out = folder / "out"
        self.errors = ""
        self._capsys = capsys

    def run(self, *options, changes=None):
        self.project_file.write_text(json.dumps(self.project.updated(changes or {}).to_dict()))
        save_policy(self.policy, self.policy_file)
        words = ["export", self.project_file, "--policy", self.policy_file, "--out", self.out, *options]
        status = main(list(map(str, words)))
        self.errors = self._capsys.readouterr().err
        return status

    def change_certificate(self, **changes):
        certificate = dataclasses.replace(self.policy.certificate, **changes)
        self.policy = dataclasses.replace(self.policy, certificate=certificate)

    @property
    def header(self):
        """With its comments unwrapped."""
        return re.sub(r"\s*\n \*\s+| +", " ", (self.out / "dust_policy.h").read_text("utf-8"))

    def assert_not_certified(self, reason):
        assert "#define DUST_POLICY_CERTIFIED 0" in self.header
        assert "Certified" not in self.header
        assert "Not certified" in self.header
        assert reason in self.header
        assert "warning: The policy is not certified." in self.errors


@pytest.fixture
def command(tmp_path, capsys):
    return Command(tmp_path, capsys)


def test_the_header_states_the_period_the_signals_and_the_verdict(command):
    command.change_certificate(guarantees=("It gets there.",), warnings=("The data were few.",))
    assert command.run(changes={"states.1.unit": "m/s", "inputs.1.unit": "V"}) == 0
    assert command.errors == ""
    assert sorted(file.name for file in command.out.iterdir()) == ["dust_policy.c", "dust_policy.h"]
    for statement in (
        "every 0.1 s",
        "state[0] x0: no unit given, from -4 to 4, an angle",
        "state[1] x1: in m/s",
        "set_point[0] x1: in m/s",
        "set_point[1] x0: no unit given, from 2.6 to 3.4, changing by at most 1 a second, at first 3",
        "a position for x0",
        "command[1] u1: in V",
        "Certified with probability 0.9",
        "It gets there.",
        "The data were few.",
        "#define DUST_POLICY_CERTIFIED 1",
        "#define DUST_POLICY_SET_POINT_TIMEOUT ((dust_real)0.5)",
        "void dust_policy_start(dust_policy_run *run);",
        "int dust_policy_step(dust_policy_run *run, const dust_real *state, const dust_real *set_point, dust_real *c",
    ):
        assert statement in command.header
    assert command.run(changes={"tracking.timeout": None}) == 0
    assert "#define DUST_POLICY_SET_POINT_TIMEOUT ((dust_real)INFINITY)" in command.header


def test_a_failed_design_is_exported_only_where_the_controller_would_run_it(command):
    command.change_certificate(certified=False, reasons=("The residuals are correlated.",))
    assert command.run() == 2
    assert "control.allow_uncertified" in command.errors
    assert not command.out.exists()
    assert command.run(changes=ALLOWED) == 0
    command.assert_not_certified("The residuals are correlated.")

    command.change_certificate(method="nominal")
    assert command.run() == 0
    command.assert_not_certified("method: nominal")


def test_tighter_limits_void_the_certificate(command):
    assert command.run(changes={"inputs.1.max_rate": 1}) == 0
    command.assert_not_certified("the max_rate of u1 is lower than in its design")


def test_runs_that_contradict_the_certificate_count(command):
    outcome_log = OutcomeLog(Storage(command.out.parent), command.policy)
    for run in range(5):
        outcome_log.write(str(run), RunOutcome(fault=True, strayed=True))
    assert command.run() == 2
    assert "no longer certified" in command.errors
    assert command.run(changes=ALLOWED) == 0
    command.assert_not_certified("Its runs contradict its certificate")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"period": 0.2}, "made for a period of 0.1 s"),
        ({"inputs.1.name": "other"}, "made for other signals"),
        ({"inputs.1.safe": 9}, "outside its limits"),
        ({"tracking.set_points.0.max_rate": 9}, "other set points"),
    ],
)
def test_a_project_that_the_controller_would_refuse_is_refused(command, changes, message):
    assert command.run(changes=changes) == 2
    assert message in command.errors
    assert not command.out.exists()


def test_a_position_whose_safe_command_is_zero_by_default_is_warned_of(command):
    assert command.run(changes={"inputs.1.unit": "rad", "inputs.1.safe": None}) == 0
    assert "u1 looks like a position" in command.errors
    assert "u1 looks like a position" in command.header


@pytest.mark.parametrize(
    "prefix", ["", "2arm", "Arm", "arm-2", "_arm", "arm_", "a__b", "../arm", "bräu", "arm\n", "a" * 25, "math"]
)
def test_a_prefix_that_c_cannot_take_is_refused(command, prefix):
    status = command.run("--prefix", prefix)
    assert status == 2
    assert "prefix" in command.errors
    assert not command.out.exists()


def test_a_refusal_leaves_the_inputs_and_the_old_files_as_they_were(command):
    command.out.mkdir()
    header = command.out / "dust_policy.h"
    source = command.out / "dust_policy.c"
    header.write_text("old")
    source.symlink_to(command.project_file)
    assert command.run() == 2
    assert "also an input" in command.errors
    assert json.loads(command.project_file.read_text())["period"] == 0.1

    source.unlink()
    source.mkdir()
    assert command.run() == 2
    assert "it is a folder" in command.errors
    assert header.read_text() == "old"

    command.out = command.policy_file
    assert command.run() == 2
    assert "Give a folder" in command.errors
