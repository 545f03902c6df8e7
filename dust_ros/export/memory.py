"""How much memory the exported C needs."""

from typing import NamedTuple

import numpy as np

from dust_ros.live.supervision.response import PushLimits
from dust_ros.policy import Policy
from dust_ros.project import Project

INT_BYTES = 4
FLOAT_BYTES = 4
DOUBLE_BYTES = 8


class Memory(NamedTuple):
    """Bytes in each precision, on a processor of 32 or 64 bits."""

    in_double: int
    in_float: int


def table_memory(reals: int, ints: int) -> Memory:
    """The size of so many ``dust_real`` and ``int``."""
    return Memory(reals * DOUBLE_BYTES + ints * INT_BYTES, reals * FLOAT_BYTES + ints * INT_BYTES)


def run_memory(project: Project, policy: Policy) -> Memory:
    """Find the size of the structure ``dust_policy_run``, whose members stand in ``policy.h.in``.

    Args:
        project: The project that it is exported under.
        policy: The exported policy.

    Returns:
        What ``sizeof`` gives. The tests hold it to that.
    """
    states = len(policy.states)
    inputs = len(policy.inputs)
    stacked = policy.lags.size(states, inputs)
    reals = 1 + stacked + inputs  # distance, stacked, command
    if np.isfinite(project.state_steps).any():
        reals += states  # followers
    ints = 7  # fault, phase, step, strays, is_far, arrival, has_trusted_command
    watch = [_structure(reals=3, ints=3)] * states + [_structure(reals=4, ints=1)] * inputs  # swings, buzzes
    parts = [_structure(reals=11, ints=2)] * inputs if project.positions else []  # joints
    if push_limits := PushLimits.of(project, policy):
        parts += [_structure(reals=4, ints=6)] * max(len(push_limits.states), 1)  # responses
    if policy.tracking:
        # C has no empty arrays.
        set_points = max(len(policy.tracking.set_points.states), 1)
        integrated = max(len(policy.tracking.feedback.states), 1)
        reals += 3 * set_points  # wanted_set_point, set_point, position
        reals += 2 * stacked  # model_stacked, deviation
        reals += 4 * inputs  # model_command, command_offset, command_deviation, integral
        reals += states + 2  # reference, motion, arrival_share
        ints += 2  # handover_count, loaded_steps
        ints += 3 * integrated  # stay, side, crossings
        if project.control.resume_within:
            reals += 2 * inputs  # load, pause_offset
            ints += 2  # paused_steps, steps_to_resume
    return _structure(reals, ints, _structure(0, 1, *watch), *parts)


def _structure(reals: int, ints: int, *parts: Memory) -> Memory:
    """The size of a structure whose ``int`` come last, so that it is padded only up to a whole number of doubles."""
    members = [table_memory(reals, ints), *parts]
    in_double = sum(member.in_double for member in members)
    return Memory(in_double + -in_double % DOUBLE_BYTES, sum(member.in_float for member in members))
