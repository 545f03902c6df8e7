"""Chooses the commands."""

import numpy as np

from dust_ros.drafting.name_hints import Hint, array_of
from dust_ros.drafting.roles.closed_loops import find_loops
from dust_ros.drafting.roles.links import CLEAR_GAIN, LINKED, Links

MOST_COMMANDS = 16
"""Enough for two arms, or four legs."""
UPSTREAM_GAIN = 0.5
"""What drives a chosen command seems to act a little by itself, through that command's values between samples. So it
needs this gain to be a command too."""
RELAYED = 0.5
"""The least correlation between a command and the same command after a smoother or a switch."""


def possible_commands(links: Links) -> list[list[int]]:
    """The groups of signals among which the commands could be, the likeliest first.

    Those that are surely called commands come first. Then come those that nothing drives, where a controller's output
    takes the place of its set point. That set point is set aside in ``links``.
    """
    named = links.named(Hint.LIKELY_COMMAND)
    others = [*named, *links.named(Hint.NONE, Hint.LIKELY_MEASURED)]
    set_points = links.named(Hint.SET_POINT)
    drivers = [*links.named(Hint.COMMAND), *set_points, *others]
    undriven = [*set_points, *(index for index in others if not links.drives[drivers, index].any())]
    loops = find_loops(links, undriven)
    for set_point, output, state in loops:
        links.set_aside[set_point] = f"a set point, for which {links.signals[output].label} is the command"
        links.drives[output, state] = True
    free = sorted({*undriven, *(output for _, output, _ in loops)} - set(links.set_aside))
    preferred = [index for index in free if index not in set_points] if set(named) & set(free) else free
    return [links.named(Hint.COMMAND), preferred, free, links.named(Hint.EFFORT)]


def choose_commands(links: Links, sources: list[int], states: list[int]) -> list[int]:
    """The source that explains most of a state, and then each that explains clearly more of one."""
    commands: list[int] = []
    while len(commands) < MOST_COMMANDS:
        gains = np.column_stack([links.gains(sources, state, commands) for state in states])
        best_gains = np.max(gains * links.drives[:, states], axis=1)
        parts = [part for total, *pair in links.sums if total in commands for part in pair]
        new = [
            index
            for index in sources
            if index not in (*commands, *parts)
            and (not commands or best_gains[index] >= _gain_needed(links, index, commands))
            and links.is_new(index, commands)
            and not _is_relayed(links, index, commands)
        ]
        if not new:
            break
        commands.append(new[best_gains[new].argmax()])
    return commands


def with_whole_arrays(links: Links, commands: list[int], sources: list[int]) -> list[int]:
    """The commands, and the other moving entries of their arrays. An array cannot be sent with a gap."""
    arrays = {array_of(links.signals[command].candidate) for command in commands} - {None}
    whole = list(commands)
    for index in sources:
        is_missing = array_of(links.signals[index].candidate) in arrays and index not in whole
        if is_missing and len(whole) < MOST_COMMANDS and links.is_new(index, whole):
            whole.append(index)
    return whole


def _gain_needed(links: Links, index: int, commands: list[int]) -> float:
    if links.signals[index].hint is Hint.COMMAND:
        return LINKED
    return UPSTREAM_GAIN if links.drives[index, commands].any() else CLEAR_GAIN


def _is_relayed(links: Links, index: int, commands: list[int]) -> bool:
    """Whether a signal and a chosen command on another topic are one command, at two stages of its way."""
    others = [command for command in commands if links.signals[command].topic != links.signals[index].topic]
    alike = np.abs(links.influence.correlation[index, others]) > RELAYED
    linked = links.strength[index, others] + links.strength[others, index] > CLEAR_GAIN
    return bool((alike & linked).any())
