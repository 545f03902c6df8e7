"""Chooses the commands, by forward selection among the signals that nothing else drives."""

import numpy as np

from dust_ros.drafting.name_hints import Hint, array_of
from dust_ros.drafting.roles.closed_loops import find_closed_loops
from dust_ros.drafting.roles.links import CLEAR_CAUSALITY, LEAST_CAUSALITY, Links

MOST_COMMANDS = 16
"""Enough for two arms, or four legs."""
UPSTREAM_CAUSALITY = 0.5
"""What drives a chosen command seems to act a little by itself, through that command's values between samples. So it
needs this much causality to be a command too."""
RELAY_CORRELATION = 0.5
"""The least correlation between a command and the same command after a smoother or a switch."""


def possible_commands(links: Links) -> list[list[int]]:
    """The groups of signals among which the commands could be, the likeliest first.

    Those that are surely called commands come first. Then come those that nothing drives, where a controller's output
    takes the place of its set point. That set point is set aside in ``links``. Efforts come last.
    """
    likely = links.with_hints(Hint.LIKELY_COMMAND)
    set_points = links.with_hints(Hint.SET_POINT)
    uncertain = [*likely, *links.with_hints(Hint.NONE, Hint.LIKELY_MEASURED)]
    drivers = [*links.with_hints(Hint.COMMAND), *set_points, *uncertain]
    undriven = [*set_points, *(index for index in uncertain if not links.drives[drivers, index].any())]

    loops = find_closed_loops(links, undriven)
    for loop in loops:
        links.set_aside[loop.set_point] = f"a set point, for which {links.signals[loop.output].name} is the command"
        links.drives[loop.output, loop.state] = True
    inputs = sorted({*undriven, *(loop.output for loop in loops)} - set(links.set_aside))

    has_likely_command = not set(likely).isdisjoint(inputs)
    preferred = [index for index in inputs if index not in set_points] if has_likely_command else inputs
    return [links.with_hints(Hint.COMMAND), preferred, inputs, links.with_hints(Hint.EFFORT)]


def choose_commands(links: Links, candidates: list[int], states: list[int]) -> list[int]:
    """The candidate that explains most of a state, and then each that explains clearly more of one."""
    commands: list[int] = []
    while len(commands) < MOST_COMMANDS:
        by_state = np.column_stack([links.conditional_causality(candidates, state, given=commands) for state in states])
        causality = np.max(by_state * links.drives[:, states], axis=1)
        eligible = [index for index in candidates if _adds_to(links, commands, index, causality[index])]
        if not eligible:
            break
        commands.append(eligible[causality[eligible].argmax()])
    return commands


def with_whole_arrays(links: Links, commands: list[int], candidates: list[int]) -> list[int]:
    """The commands, and the other moving entries of their arrays. An array cannot be sent with a gap."""
    arrays = {array_of(links.signals[command].recorded) for command in commands} - {None}
    completed = list(commands)
    for index in candidates:
        is_missing = array_of(links.signals[index].recorded) in arrays and index not in completed
        if is_missing and len(completed) < MOST_COMMANDS and links.is_independent(index, completed):
            completed.append(index)
    return completed


def _adds_to(links: Links, commands: list[int], index: int, causality: float) -> bool:
    """Whether a signal, which has this causality beyond the chosen commands, is one more command."""
    if not commands:
        return True
    is_part_of_a_command = any(total in commands and index in (first, second) for total, first, second in links.sums)
    if index in commands or is_part_of_a_command or causality < _causality_needed(links, index, commands):
        return False
    return links.is_independent(index, commands) and not _is_relayed(links, index, commands)


def _causality_needed(links: Links, index: int, commands: list[int]) -> float:
    if links.signals[index].hint is Hint.COMMAND:
        return LEAST_CAUSALITY
    return UPSTREAM_CAUSALITY if links.drives[index, commands].any() else CLEAR_CAUSALITY


def _is_relayed(links: Links, index: int, commands: list[int]) -> bool:
    """Whether a signal and a chosen command on another topic are one command, at two stages of its way."""
    others = [command for command in commands if links.signals[command].topic != links.signals[index].topic]
    are_alike = np.abs(links.granger.correlation[index, others]) > RELAY_CORRELATION
    are_linked = links.strength[index, others] + links.strength[others, index] > CLEAR_CAUSALITY
    return bool((are_alike & are_linked).any())
