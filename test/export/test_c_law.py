"""The compiled law against ``Law`` and the controller's guards. ``Pair`` compares them at every step, to 1e-9."""

import dataclasses
from functools import cache

import numpy as np
import pytest
from compiled import AS_C, COMMANDED, FAULTED, FINISHED, PAUSED, CRun, Library, Pair, call, export
from seeded_policies import ANGLE_TARGET, SHAPES, STD, Shape, reading_near, seeded, set_point_near

from dust_ros import Lags, load_policy, load_project
from dust_ros.export.memory import run_memory
from dust_ros.live.supervision.tube import FORGIVING_STEPS, STRAY_STEPS

SERVO = Shape(2, 2, Lags(1, 1), then="hold", has_angle=False)
"""Its first command is a position."""


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    @cache
    def library(shape, seed=0):
        return Library(tmp_path_factory.mktemp("c"), *seeded(shape, seed))

    return library


def follow(pair, library, offsets, set_point=None):
    """Step with each of the offsets from the expected state, in standard deviations. Gives the statuses."""
    return [pair.step(reading_near(pair.law, library.project, offset), set_point)[0] for offset in offsets]


@pytest.mark.parametrize(("seed", "name"), list(enumerate(SHAPES)))
def test_commands_distances_and_faults_are_those_of_the_law(compiled, seed, name):
    library = compiled(SHAPES[name], seed)
    rng = np.random.default_rng(seed)
    n = len(library.policy.states)
    ends = set()
    for push in (0, 0.03, 0.1, 0.3, 10):  # a growing load, so that runs leave the plan at all sorts of steps
        pair = Pair(library)
        bias = np.zeros(n)
        for step in range(220):
            if rng.random() < 0.12:
                bias = rng.uniform(-3.5, 3.5, n)
            moves = rng.random() < (0.5 if step % 110 < 30 else 0)
            state = reading_near(pair.law, library.project, bias + 0.3 * rng.normal(size=n) + push * step)
            status, _ = pair.step(state, set_point_near(rng, library.policy) if moves else None)
            if status != COMMANDED:
                break
        ends.add(status)
    assert (FINISHED if SHAPES[name].then == "finish" else COMMANDED) in ends
    assert FAULTED in ends or library.policy.horizon < STRAY_STEPS


@pytest.mark.parametrize("name", ["no set points", "one set point"])
def test_dead_zones_widen_as_the_robot_hunts_and_narrow_after_a_disturbance(compiled, name):
    library = compiled(SHAPES[name])
    hunting = [side * size for size in np.linspace(1.2, 3.6, 9) for side in (1, -1) for _ in range(7)]
    short_stays = [side * 4 for side in (1, -1, 1, -1) for _ in range(4)]
    offsets = [0] * 30 + short_stays + hunting + [2.9] * 9 + [7] + hunting
    assert set(follow(Pair(library), library, offsets)) == {COMMANDED}


@pytest.mark.parametrize("share_of_the_rate", [0.9, -0.9, 1.3, -1.3])
def test_a_state_that_outruns_its_rate_is_a_fault_at_the_same_step_as_in_the_controller(tmp_path, share_of_the_rate):
    project, policy = seeded(SERVO)
    project = project.updated({"states.1.max_rate": 0.002 / project.period, "control.max_deviation": 1e6})
    library = Library(tmp_path, project, dataclasses.replace(policy, settings={}))
    pair = Pair(library)
    assert len(pair.c.memory) == run_memory(project, policy).in_double
    readings = [policy.mean[0, :2] + [0, 0.002 * share_of_the_rate * step] for step in range(12)]
    statuses = [pair.step(reading)[0] for reading in readings]
    if abs(share_of_the_rate) < 1:
        assert set(statuses) == {COMMANDED}
    else:
        assert (statuses.index(FAULTED), pair.c.fault) == (7, "TOO_FAST")  # 0.3 steps ahead in each, and 2 allowed


def test_a_load_is_excused_only_until_the_patience_runs_out(compiled):
    library = compiled(SHAPES["no set points"])
    patience = library.policy.tracking.allowances.patience
    pair = Pair(library)
    assert set(follow(pair, library, [0] * 60 + [7] * patience + [0] * 4)) == {COMMANDED}
    assert follow(pair, library, [7] * patience).index(FAULTED) == 4 + STRAY_STEPS
    assert pair.c.fault == "STRAYED"


@pytest.mark.parametrize("name", ["no set points", "three set points"])
def test_a_push_goes_unanswered_for_as_long_as_in_the_controller(compiled, name):
    library = compiled(dataclasses.replace(SHAPES[name], friction=0.01))
    rng = np.random.default_rng(0)
    for size in (2, 4, 6):
        pair = Pair(library)
        moves = np.repeat(rng.uniform(-size, size, (10, len(library.policy.states))), 6, axis=0)
        follow(pair, library, [0] * 10 + list(moves) + [3] * 200)
        assert pair.c.fault == "NOT_RESPONDING"


def test_a_state_without_integral_action_keeps_the_allowance_for_a_load(compiled):
    library = compiled(SHAPES["no set points"])
    load = np.full(3, 7)
    load[library.policy.tracking.feedback.states] = 0
    assert set(follow(Pair(library), library, [0] * 60 + [load] * 60)) == {COMMANDED}


def test_set_points_that_swing_earn_no_more_than_the_largest_allowance(tmp_path):
    project, policy = seeded(SHAPES["one set point"])
    own = dataclasses.replace(policy.tracking.set_points, max_step=np.array([10.0]))
    policy = dataclasses.replace(policy, tracking=dataclasses.replace(policy.tracking, set_points=own))
    library = Library(tmp_path, project, policy)
    pair = Pair(library)
    for step in range(80):
        assert follow(pair, library, [10 * (step > 50)], [(-1) ** step * 9.0]) in ([COMMANDED], [FAULTED])
    assert pair.c.fault == "STRAYED"


@pytest.mark.parametrize("ends", [(-ANGLE_TARGET, ANGLE_TARGET), (-4.0, 12.0)])
def test_a_set_point_of_half_a_turn_lands_on_the_same_turn_as_in_the_law(tmp_path, ends):
    project, policy = seeded(Shape(nodes=(2,), has_position=False, has_limits=False))
    own = dataclasses.replace(policy.tracking.set_points, range=np.reshape(ends, (2, 1)))
    policy = dataclasses.replace(policy, tracking=dataclasses.replace(policy.tracking, set_points=own), settings={})
    library = Library(tmp_path, project, policy)
    pair = Pair(library)
    for set_point in (np.pi, -np.pi):
        assert set(follow(pair, library, [0] * 20, [set_point])) == {COMMANDED}


@pytest.mark.parametrize(
    ("value", "cause"),
    [(np.nan, "NO_READING"), (np.inf, "NO_READING"), (4.001, "OUTSIDE_LIMITS"), (-4.001, "OUTSIDE_LIMITS")],
)
def test_a_bad_reading_is_a_fault_that_latches_until_the_next_start(compiled, value, cause):
    library = compiled(SERVO)
    pair = Pair(library)
    start = library.policy.mean[0, :2]
    _, first = pair.step(start)
    status, safe = pair.step(np.array([start[0] + 0.01, value]))
    assert (status, pair.c.fault) == (FAULTED, cause)
    assert safe.tolist() == [first[0], library.project.inputs[1].safe]
    assert follow(pair, library, [0, 1]) == [FAULTED, FAULTED]
    assert pair.stop(start).tolist() == safe.tolist()

    pair.c.start()
    assert pair.c.step(start)[1].tolist() == first.tolist()
    assert pair.c.fault == "NO_FAULT"


def test_outliers_pass_but_a_robot_that_is_far_again_and_again_has_strayed(compiled):
    library = compiled(SERVO)
    pair = Pair(library)
    outliers = [12] * (STRAY_STEPS - 1) + [0] * FORGIVING_STEPS * (STRAY_STEPS - 1)
    assert set(follow(pair, library, [0, *outliers, *outliers])) == {COMMANDED}
    assert follow(pair, library, [12, 12, 0] * 2 + [12, 12]).index(FAULTED) == 7
    assert pair.c.fault == "STRAYED"


def test_a_missing_reading_leaves_the_last_command_from_before_the_doubt(compiled):
    library = compiled(SERVO)
    pair = Pair(library)
    _, trusted = pair.step(reading_near(pair.law, library.project, 0))
    follow(pair, library, [12, 12])
    assert pair.stop(None)[0] == trusted[0]


def test_a_start_far_from_the_plan_gets_no_command_and_no_position(compiled):
    library = compiled(SERVO)
    pair = Pair(library)
    status, safe = pair.step(reading_near(pair.law, library.project, np.array([0, 12])))
    assert (status, pair.c.fault) == (FAULTED, "WRONG_START")
    assert np.isnan(safe[0])
    assert safe[1] == library.project.inputs[1].safe


def test_a_pose_outside_the_limits_of_its_command_is_refused_and_never_sent(tmp_path):
    project, policy = seeded(SERVO)
    pose = policy.mean[0, 0]
    library = Library(tmp_path, project.updated({"inputs.0.limits": [pose - 1, pose + STD]}), policy)
    beyond = policy.mean[0, :2] + [2 * STD, 0]
    pair = Pair(library)
    assert pair.step(beyond)[0] == FAULTED
    assert pair.c.fault == "WRONG_START"
    assert np.isnan(Pair(library).stop(beyond)[0])

    pair = Pair(library)
    _, last = pair.step(policy.mean[0, :2])
    assert pair.stop(beyond)[0] == last[0]


def test_the_safe_position_is_within_the_limits_of_its_state(tmp_path):
    project, policy = seeded(SERVO)
    highest = policy.mean[0, 0] + 1e-3
    policy = dataclasses.replace(policy, feedforward=policy.feedforward + 1, mean=policy.mean[[0] * len(policy.mean)])
    pair = Pair(Library(tmp_path, project.updated({"states.0.limits": [-4, highest]}), policy))
    commands = [pair.step(policy.mean[0, :2])[1][0] for _ in range(4)]
    assert commands[-1] > highest
    assert pair.stop(None)[0] == highest


def test_a_stop_keeps_an_angle_on_its_turn_and_follows_no_jump_of_the_sensor(compiled):
    library = compiled(SHAPES["finishes"])
    start = library.policy.mean[0, :3]
    stays = []
    for moved in (0.0, 0.015, 0.015 - 2 * np.pi, 0.38):
        pair = Pair(library)
        pair.step(start)
        stays.append(pair.stop(start + np.array([moved, 0, 0]))[0])
    assert stays[1] == pytest.approx(stays[0] + 0.015)
    assert stays[2] == pytest.approx(stays[1])
    assert stays[3] == pytest.approx(stays[0])


@pytest.mark.parametrize("name", ["everything", "no set points", "one set point", "smallest tracker"])
def test_a_pause_resumes_as_in_the_law_and_one_too_long_is_a_fault(tmp_path, name):
    project, policy = seeded(SHAPES[name])
    library = Library(tmp_path, project.updated({"control.resume_within": 0.55}), policy)
    missing = np.full(len(policy.states), np.nan)
    assert Pair(library).step(missing)[0] == FAULTED, "a plan cannot pause"

    pair = Pair(library)
    follow(pair, library, [0] * 15 + [1] * 3, policy.tracking.set_points.range[1] - 0.2)
    assert [pair.step(missing)[0] for _ in range(6)] == [PAUSED] * 6
    assert set(follow(pair, library, [0.5] + [0] * 12)) == {COMMANDED}
    assert [pair.step(missing)[0] for _ in range(7)] == [PAUSED] * 6 + [FAULTED]
    assert pair.c.fault == "NO_READING"


def test_a_missing_state_and_a_forgotten_start_are_faults(compiled):
    library = compiled(SERVO)
    for run, state, cause in [
        (CRun(library), None, "NO_READING"),
        (CRun(library, started=False), library.policy.mean[0, :2], "NOT_STARTED"),
    ]:
        status, safe = run.step(state)
        assert (status, run.fault) == (FAULTED, cause)
        assert np.isnan(safe[0])


@pytest.mark.filterwarnings("ignore:overflow", "ignore:invalid value")
@pytest.mark.parametrize("at_step", [2, 20])
def test_a_command_that_overflows_is_a_fault(tmp_path, at_step):
    project, policy = seeded(Shape(nodes=(2,), has_limits=False, has_angle=False))
    gains = policy.tracking.feedback.gains
    gains.values[:, 1] = 1e3
    policy.gains[:, 0, 1] = 1e3
    library = Library(tmp_path, project, policy)
    pair = Pair(library)
    statuses = follow(pair, library, [0] * at_step + [np.array([0, 1e308, 0])])
    assert statuses == [COMMANDED] * at_step + [FAULTED]
    assert pair.c.fault == "OVERFLOWED"


@pytest.mark.parametrize("single", [False, True])
def test_no_spread_and_an_unwatched_state_survive_both_precisions(tmp_path, single):
    project, policy = seeded(Shape(2, 1, Lags(), 2, nodes=(), has_limits=False, has_angle=False, has_drift=False))
    policy.covariance[:] = 0
    policy.mean[:] = 0.25
    policy.gains[0] = 1e-60
    policy.tracking.allowances.planned[:] = 0
    policy.tracking.allowances.std[:] = 1e30
    policy.tracking.allowances.loaded[0] = 1e60
    policy.tracking.allowances.least_load[:] = 1e30
    library = Library(tmp_path, project, policy, single=single)
    run = CRun(library)
    assert [run.step([0.25, 0.25])[0] for _ in range(3)] == [COMMANDED] * 3
    assert run.distance == 0
    assert {run.step([0, 1e20])[0] for _ in range(40)} == {COMMANDED}
    assert CRun(library).step([0.25, 0.2501])[0] == FAULTED


YEARS = """
#include <limits.h>
#include <string.h>
#include "dust_policy.h"

int main(void)
{
    const dust_real start[] = {%r, %r};
    dust_real command[DUST_POLICY_INPUTS];
    dust_real state[DUST_POLICY_STATES];
    dust_policy_run run;
    dust_policy_run before;
    dust_policy_start(&run);
    dust_policy_step(&run, start, 0, command);
    for (int step = 0; step < 20000; step++) {
        const int is_early = step <= DUST_POLICY_HORIZON;
        const dust_real set_point[] = {step < 50 ? 9 : dust_policy_target[0]};
        const dust_real error = step < 10000 && step / 30 %% 2 ? -0.08 : 0.08; /* it hunts, and then stays */
        state[0] = is_early ? start[0] : run.reference[0] + error;
        state[1] = is_early ? start[1] : run.reference[1] + error;
        memcpy(&before, &run, sizeof run);
        if (dust_policy_step(&run, state, set_point, command) != 0) return 1;
    }
    if (memcmp(&before.fault, &run.fault, sizeof run - (size_t)((char *)&run.fault - (char *)&run))) return 2;
    if (run.stay[0] == 0 || run.crossings[0] == 0 || run.crossings[0] > 10) return 3;
    if (run.motion != 0 || run.arrival_share != 0) return 4;

    run.loaded_steps = INT_MAX;
    state[0] += 1;
    state[1] += 1;
    return dust_policy_step(&run, state, 0, command) == 0 && run.loaded_steps == INT_MAX ? 0 : 5;
}
"""


def test_every_counter_comes_to_rest_so_that_none_overflows_in_years(tmp_path):
    project, policy = seeded(SHAPES["one set point"])
    policy.mean[:] = policy.mean[0]
    export(tmp_path, project, policy)
    (tmp_path / "years.c").write_text(YEARS % tuple(policy.mean[0, :2].tolist()))
    traps = ("-fsanitize=undefined,bounds-strict,float-cast-overflow", "-fsanitize-undefined-trap-on-error")
    call(tmp_path, *AS_C, *traps, "dust_policy.c", "years.c", "-lm", "-o", "years")
    call(tmp_path, "./years")


def test_each_released_policy_runs_as_its_law(shared, tmp_path_factory):
    files = sorted(shared.glob("released/*/policies/*.json"))
    assert files
    for file in files:
        project = load_project(file.parents[1] / "project.yaml")
        library = Library(tmp_path_factory.mktemp("c"), project, load_policy(file))
        noise = np.random.default_rng(0).normal(size=(2 * library.policy.horizon, len(project.states)))
        assert set(follow(Pair(library), library, noise)) == {COMMANDED}
