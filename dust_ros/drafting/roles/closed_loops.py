"""Tells a set point from the command that a controller made of it, in a recording of a closed loop.

Nothing drives the set point, so it looks like the command. But the plant's input is the controller's output::

    set point -> controller -> output -> plant -> state
                     ^------------------------------'
"""

from typing import NamedTuple

import numpy as np

from dust_ros.arrays import Array
from dust_ros.drafting.name_hints import Hint
from dust_ros.drafting.roles.granger import NEWEST, ONE_BACK
from dust_ros.drafting.roles.links import CLEAR_CAUSALITY, LEAST_CAUSALITY, Links

TRACKING_CORRELATION = 0.5
"""A state that tracks a set point correlates with it by more than this."""
TRACKING_STD_RATIOS = (0.3, 1.5)
"""Its standard deviation over the set point's lies within these, which allows for too little gain and overshoot."""
ROUGHNESS_MARGIN = 0.5
"""An output's roughness is less than this below its set point's. A state that lies between the two is smoother."""
MEDIATED_SHARE = 0.3
"""A set point acts only through the output if, given that, it keeps at most this share of its causality."""


class ClosedLoop(NamedTuple):
    """The three signals of a controller."""

    set_point: int
    output: int
    state: int


def find_closed_loops(links: Links, set_points: list[int]) -> list[ClosedLoop]:
    """The controllers whose set point, output and state were all recorded.

    Args:
        links: The links of the recording.
        set_points: The signals that could be set points, since nothing drives them.
    """
    named_outputs = links.with_hints(Hint.LIKELY_COMMAND)
    outputs = [*named_outputs, *links.with_hints(Hint.NONE)]
    states = links.possible_states()
    is_tracked = _is_tracked(links)
    may_drive = _may_drive(links)

    loops = []
    for set_point in set_points:
        if set_point in named_outputs:
            continue
        tracking_states = [state for state in states if is_tracked[set_point, state] and state != set_point]
        for state in tracking_states:
            drivers = [output for output in outputs if may_drive[output, state] and output != set_point]
            candidates = [ClosedLoop(set_point, output, state) for output in drivers]
            loops += [loop for loop in candidates if _is_closed_loop(links, loop)]

    # A state that the output moves, as the tilt of a balancing robot, can pass for an output too.
    found = [loop.output for loop in loops]
    clearly_drives = links.drives & (links.granger.lagged > CLEAR_CAUSALITY)
    is_moved_by_an_output = clearly_drives[found].any(axis=0)
    return [loop for loop in loops if loop.output in named_outputs or not is_moved_by_an_output[loop.output]]


def _is_tracked(links: Links) -> Array:
    """Whether a signal (column) goes where another (row) says, in the same units, or is driven by a named set point."""
    granger = links.granger
    correlation = np.max([scale.correlation(ONE_BACK, NEWEST) for scale in granger.scales], axis=0)
    std_ratios = granger.stds / granger.stds[:, None]
    lowest, highest = TRACKING_STD_RATIOS
    is_tracked = (correlation > TRACKING_CORRELATION) & (std_ratios > lowest) & (std_ratios < highest)
    named = links.with_hints(Hint.SET_POINT)
    is_tracked[named] |= links.drives[named]
    return is_tracked


def _may_drive(links: Links) -> Array:
    """Whether a signal (row) may be the input behind another. Its measured rate is not."""
    granger = links.granger
    # Under tight feedback an output may not seem to lead its state, but it is still the rougher.
    is_rougher = np.greater.outer(granger.roughness, granger.roughness)
    is_linked = links.strength > LEAST_CAUSALITY
    return (links.drives | (is_rougher & is_linked)) & ~granger.is_rate_of


def _is_closed_loop(links: Links, loop: ClosedLoop) -> bool:
    """The names say so; or the set point acts only through the output; or the state feeds back into the output."""
    granger = links.granger
    set_point, output, state = loop
    if links.delayed_copies[set_point, output] or links.delayed_copies[output, set_point]:
        return False
    if links.signals[set_point].hint is Hint.SET_POINT and links.signals[output].hint is Hint.LIKELY_COMMAND:
        return True
    if granger.roughness[output] <= granger.roughness[set_point] - ROUGHNESS_MARGIN:
        return False

    scale = granger.scale_for([output], state)
    direct_effect = scale.causality(state, given=[output])[set_point]
    if direct_effect <= max(MEDIATED_SHARE * scale.lagged[set_point, state], LEAST_CAUSALITY):
        return True
    if granger.lagged[output, state] <= granger.lagged[set_point, state] / 2:  # it explains too little to be the input
        return False
    feedback = granger.finest.causality(output, given=[set_point], same_row=True)[state]
    return bool(feedback > CLEAR_CAUSALITY)
