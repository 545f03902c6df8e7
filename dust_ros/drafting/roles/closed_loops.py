"""Tells a set point from the command that a controller made of it, in a recording of a closed loop."""

import numpy as np

from dust_ros.arrays import Array
from dust_ros.drafting.name_hints import Hint
from dust_ros.drafting.roles.links import CLEAR_GAIN, LINKED, Links

TRACKING = 0.5
TRACKED_SIZES = (0.3, 1.5)
"""A state tracks a set point if they correlate by the first, and the ratio of their spreads lies within the second."""
AS_ROUGH = 0.5
"""A controller's output is at most this much smoother than its set point, in the log of the variance. A state that
lies between the two is smoother."""
SCREENED_OFF = 0.3
"""That output leaves the set point less than this share of its gain for the state."""


def find_loops(links: Links, set_points: list[int]) -> list[tuple[int, int, int]]:
    """Each ``(set point, output, state)`` of a controller.

    Args:
        links: Of the recording.
        set_points: The signals that could be set points, since nothing drives them.
    """
    influence = links.influence
    named = links.named(Hint.LIKELY_COMMAND)
    outputs = [*named, *links.named(Hint.NONE)]
    states = links.possible_states()
    # Under tight feedback an output may not seem to lead its state, but it is still the rougher.
    is_rougher = np.greater.outer(influence.roughness, influence.roughness)
    may_drive = (links.drives | (is_rougher & (links.strength > LINKED))) & ~influence.is_rate_of
    follows = _tracked(links)
    called_so = links.named(Hint.SET_POINT)
    follows[called_so] |= links.drives[called_so]
    loops = [
        (set_point, output, state)
        for set_point in set_points
        for state in states
        if follows[set_point, state] and set_point not in (state, *named)
        for output in outputs
        if may_drive[output, state] and output != set_point and _is_loop(links, set_point, output, state)
    ]
    # A state that the output moves, as the tilt of a balancing robot, can pass for an output too.
    found = [output for _, output, _ in loops]
    is_moved = np.any(links.drives[found] & (influence.lagged[found] > CLEAR_GAIN), axis=0)
    return [(set_point, output, state) for set_point, output, state in loops if output in named or not is_moved[output]]


def _tracked(links: Links) -> Array:
    """Whether a signal (column) goes where another says, in the same units, if with an offset or too little gain."""
    influence = links.influence
    alike = np.max([scale.correlation((0, 1), (1,)) for scale in influence.scales], axis=0)
    ratios = influence.sizes / influence.sizes[:, None]
    return (alike > TRACKING) & (ratios > TRACKED_SIZES[0]) & (ratios < TRACKED_SIZES[1])


def _is_loop(links: Links, set_point: int, output: int, state: int) -> bool:
    """The names say so; or the set point acts only through the output; or the state feeds back into the output."""
    influence = links.influence
    if links.echoes[set_point, output] or links.echoes[output, set_point]:
        return False
    if (links.signals[set_point].hint, links.signals[output].hint) == (Hint.SET_POINT, Hint.LIKELY_COMMAND):
        return True
    if influence.roughness[output] <= influence.roughness[set_point] - AS_ROUGH:
        return False
    scale = influence.scale_for([output], state)
    if scale.gains(state, [output])[set_point] <= max(SCREENED_OFF * scale.lagged[set_point, state], LINKED):
        return True
    predicts_as_well = influence.lagged[output, state] > influence.lagged[set_point, state] / 2
    return bool(predicts_as_well and influence.finest.gains(output, [set_point], same_row=True)[state] > CLEAR_GAIN)
