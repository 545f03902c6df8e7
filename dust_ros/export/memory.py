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
    """The size of the structure of a run, whose members stand in ``policy.h.in``."""
    n = len(policy.states)
    m = len(policy.inputs)
    stacked = policy.lags.size(n, m)
    reals = 1 + stacked + (2 + STILL_STEPS) * m
    ints = 5
    if policy.tracking:
        set_points = max(len(policy.tracking.set_points.states), 1)
        integrated = max(len(policy.tracking.feedback.states), 1)
        reals += 3 * set_points + 2 * stacked + 4 * m + n + 2
        ints += 2 + 3 * integrated
    members = table_memory(reals, ints)
    padding = -members.in_double % DOUBLE_BYTES
    return Memory(members.in_double + padding, members.in_float)
