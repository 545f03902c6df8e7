"""How much memory the exported C needs."""

from typing import NamedTuple

from dust_ros.live.safe import STILL_STEPS
from dust_ros.policy import Policy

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


def run_memory(policy: Policy) -> Memory:
    """Find the size of the structure ``dust_policy_run``, whose members stand in ``policy.h.in``.

    Args:
        policy: The exported policy.

    Returns:
        What ``sizeof`` gives. The tests hold it to that.
    """
    states = len(policy.states)
    inputs = len(policy.inputs)
    stacked = policy.lags.size(states, inputs)
    reals = 1 + stacked  # distance, stacked
    reals += (2 + STILL_STEPS) * inputs  # command, trusted_command, trusted_poses
    ints = 5  # fault, phase, step, strays, has_trusted_command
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
    members = table_memory(reals, ints)
    padding = -members.in_double % DOUBLE_BYTES  # up to a whole number of doubles
    return Memory(members.in_double + padding, members.in_float)
