"""The manual's ros2_control controller, compiled against a stand-in whose interfaces can be contended."""

import ctypes
import re
from pathlib import Path

import numpy as np
import pytest
from compiled import AS_C, COMMANDED, STRICT, CRun, Library, call
from seeded_policies import STD, Shape, seeded

MANUAL = Path(__file__).resolve().parents[2] / "docs/export.md"
OK = SUCCESS = 0
ERROR = 1
CALLBACK_ERROR = 2
PAUSED = 3
ALWAYS = 1000
"""More failures than one cycle has attempts."""
TIMEOUT = 0.35
SKIPS = 3
"""The cycles of 0.1 s that fit into the timeout."""

STAND_IN = """
#include <array>
#include <cmath>
#include <optional>
#include "dust_policy.h"

namespace rclcpp {
struct Time {};
struct Duration {
  double length;
  double seconds() const { return length; }
};
}
namespace rclcpp_lifecycle {
struct State {};
}
namespace controller_interface {
enum class return_type { OK, ERROR };
enum class CallbackReturn { SUCCESS, FAILURE, ERROR };
}

struct Interface {
  double value;
  mutable int failures;  // so many more calls find the lock taken

  bool is_locked() const { return failures > 0 && failures--; }

  template <typename T = double>
  [[nodiscard]] std::optional<T> get_optional() const
  {
    return is_locked() ? std::nullopt : std::optional<T>(value);
  }

  template <typename T>
  [[nodiscard]] bool set_value(const T & wanted)
  {
    static_assert(std::is_same_v<T, double>, "the interface holds a double");
    if (is_locked()) {
      return false;
    }
    value = wanted;
    return true;
  }
};

struct MotorController {
  std::optional<std::array<dust_real, DUST_POLICY_STATES>> measure() const;
  bool send(const std::array<dust_real, DUST_POLICY_INPUTS> & command);
  bool stop();
  controller_interface::CallbackReturn on_activate(const rclcpp_lifecycle::State &);
  controller_interface::return_type update(const rclcpp::Time &, const rclcpp::Duration &);
  controller_interface::CallbackReturn on_deactivate(const rclcpp_lifecycle::State &);

  Interface * state_interfaces_;
  Interface * command_interfaces_;
  dust_policy_run run_;
  double skipped_seconds_;
};

extern "C" {
Interface states[DUST_POLICY_STATES];
Interface commands[DUST_POLICY_INPUTS];
int status_for_a_command;
static MotorController controller{states, commands, {}, 0};

int activate() { return static_cast<int>(controller.on_activate({})); }
int update(double period) { return static_cast<int>(controller.update({}, {period})); }
int deactivate() { return static_cast<int>(controller.on_deactivate({})); }
}

// The real step, but a test may choose what it returns in place of DUST_POLICY_COMMANDED.
static int step_as_told(dust_policy_run * run, const dust_real * state, const dust_real * wanted, dust_real * command)
{
  const int status = dust_policy_step(run, state, wanted, command);
  return status == DUST_POLICY_COMMANDED ? status_for_a_command : status;
}
#define dust_policy_step step_as_told
"""


class Interface(ctypes.Structure):
    _fields_ = (("value", ctypes.c_double), ("failures", ctypes.c_int))


class Manager:
    """Runs the controller on a robot that creeps. ``twin`` is the same policy, called directly."""

    def __init__(self, library, functions):
        self.project = library.project
        self.twin = CRun(library)
        self.state = np.array(self.project.task.target.mean)
        self.status_for_a_command = ctypes.c_int.in_dll(functions, "status_for_a_command")
        self.status_for_a_command.value = COMMANDED
        self._functions = functions
        self._states = (Interface * len(self.project.states)).in_dll(functions, "states")
        self._commands = (Interface * len(self.project.inputs)).in_dll(functions, "commands")
        for interface in self._commands:
            interface.value = 0

    @property
    def command(self):
        return [interface.value for interface in self._commands]

    def activate(self):
        self.twin.start()
        assert self._functions.activate() == SUCCESS

    def update(self, period=0.1, **failures):
        self._prepare(**failures)
        return self._functions.update(ctypes.c_double(period))

    def deactivate(self, **failures):
        self._prepare(**failures)
        return self._functions.deactivate()

    def assert_a_sound_cycle(self):
        assert self.update() == OK
        status, expected = self.twin.step(self.state)
        assert status == COMMANDED
        assert self.command == list(expected)

    def assert_skipped_cycles(self, count, **failures):
        in_force = self.command
        for _ in range(count):
            assert self.update(**failures) == OK
            assert self.command == in_force

    def assert_the_safe_command(self, state):
        assert self.command == list(self.twin.stop(state))
        assert self.command[1] == pytest.approx(self.project.inputs[1].safe)

    def _prepare(self, reads=0, writes=0):
        """So many reads of the last state fail, and so many writes of each command."""
        self.state += STD / 100
        for interface, value in zip(self._states, self.state, strict=True):
            interface.value = value
        self._states[-1].failures = reads
        for interface in self._commands:
            interface.failures = writes


@pytest.fixture(scope="module", params=["double", "float"])
def compiled_example(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("controller")
    project, policy = seeded(Shape(then="hold", has_angle=False))
    project = project.updated({"control.state_timeout": TIMEOUT, "control.max_deviation": 50})
    library = Library(folder, project, policy, single=request.param == "float")

    section = MANUAL.read_text("utf-8").split("## A ros2_control controller")[1]
    (folder / "controller.cpp").write_text(STAND_IN + re.findall(r"```cpp\n(.*?)```", section, re.DOTALL)[0])
    options = ["-fPIC", "-DDUST_FLOAT"] if request.param == "float" else ["-fPIC"]
    call(folder, *AS_C, *options, "-c", "dust_policy.c")
    call(folder, "g++", "-std=c++17", *STRICT, *options, "-shared", "controller.cpp", "dust_policy.o", "-o", "motor.so")
    return library, ctypes.CDLL(str(folder / "motor.so"))


@pytest.fixture
def manager(compiled_example):
    """A controller that is two steps into its plan."""
    manager = Manager(*compiled_example)
    manager.activate()
    manager.assert_a_sound_cycle()
    manager.assert_a_sound_cycle()
    return manager


@pytest.mark.parametrize("failing", ["reads", "writes"])
@pytest.mark.parametrize("cycles", [1, SKIPS])
def test_contention_within_the_timeout_skips_cycles_however_often_it_comes(manager, failing, cycles):
    for _ in range(10):
        manager.assert_skipped_cycles(cycles, **{failing: 1})
        manager.assert_a_sound_cycle()


def test_reads_that_keep_failing_end_the_run_with_the_safe_command(manager):
    manager.assert_skipped_cycles(SKIPS, reads=ALWAYS)
    assert manager.update(reads=ALWAYS) == ERROR
    manager.assert_the_safe_command(None)
    manager.update()
    manager.assert_the_safe_command(None)


def test_writes_that_keep_failing_end_the_run_and_the_first_that_passes_is_the_safe_command(manager):
    in_force = manager.command
    manager.assert_skipped_cycles(SKIPS, writes=ALWAYS)
    assert manager.update(writes=ALWAYS) == ERROR
    assert manager.command == in_force
    state_at_the_end = manager.state.copy()
    assert manager.deactivate() == SUCCESS
    manager.assert_the_safe_command(state_at_the_end)


def test_reads_and_writes_that_fail_by_turns_share_the_timeout(manager):
    for failing in ("reads", "writes", "reads"):
        manager.assert_skipped_cycles(1, **{failing: 1})
    assert manager.update(writes=1) == ERROR
    manager.assert_the_safe_command(manager.state)


def test_the_timeout_is_in_measured_seconds_and_begins_anew_with_each_activation(manager):
    assert manager.update(period=TIMEOUT + 0.01, reads=1) == ERROR
    assert manager.deactivate() == SUCCESS
    manager.activate()
    manager.assert_skipped_cycles(SKIPS, reads=1)
    manager.assert_a_sound_cycle()


@pytest.mark.parametrize("writes", [0, ALWAYS])
def test_a_reading_of_nan_is_a_fault_at_once(manager, writes):
    manager.state[1] = np.nan
    assert manager.update(writes=writes) == ERROR
    manager.state[1] = manager.project.task.target.mean[1]
    assert manager.update() == ERROR
    manager.assert_the_safe_command(None)


@pytest.mark.parametrize("writes", [0, 1])
def test_deactivation_stops_a_position_by_its_reading(manager, writes):
    last = manager.command[0]
    assert manager.deactivate(writes=writes) == SUCCESS
    manager.assert_the_safe_command(manager.state)
    assert manager.command[0] != pytest.approx(last)


def test_deactivation_without_a_reading_keeps_the_last_position(manager):
    last = manager.command[0]
    assert manager.deactivate(reads=ALWAYS) == SUCCESS
    manager.assert_the_safe_command(None)
    assert manager.command[0] == last


def test_deactivation_fails_if_the_safe_command_cannot_be_written(manager):
    assert manager.deactivate(writes=ALWAYS) == CALLBACK_ERROR


def test_a_pause_is_sound_for_longer_than_the_timeout(manager):
    manager.status_for_a_command.value = PAUSED
    for _ in range(2 * SKIPS):
        manager.assert_a_sound_cycle()
