"""Chooses the states that go with some commands."""

from collections.abc import Iterator

import numpy as np

from dust_ros.drafting.name_hints import names_a_rate, names_a_twist
from dust_ros.drafting.roles.links import CLEAR_GAIN, Links

MOST_STATES = 8
"""Beyond one for each command, states are added only up to this many. Each makes the design slower."""
SAME_TOPIC = 1.5
"""The factor on the gain of a state that comes with one already chosen, so that a draft keeps to one estimator."""


def choose_states(links: Links, commands: list[int], possible: list[int]) -> list[int]:
    """Each command's own response, and then the states that belong with those.

    Args:
        links: Of the recording. Echoes of the commands are set aside in it.
        commands: The chosen commands.
        possible: The signals that could be states.
    """
    signals = links.signals
    if any(names_a_twist(signals[command].candidate) for command in commands):
        # A base's velocities are linear in its commands, and so is its heading. Its place is not.
        rates = [index for index in possible if names_a_rate(signals[index].candidate)]
        headings = [index for index in possible if signals[index].is_angle]
        if states := _responses(links, commands, rates) or _responses(links, commands, headings)[:1]:
            return states
    repeats = [index for index in possible if links.echoes[commands, index].any()]
    others = [index for index in possible if index not in repeats]
    if not (states := _responses(links, commands, others)):
        return _responses(links, commands, repeats)
    links.set_aside |= dict.fromkeys(repeats, "an echo of a command")
    whole = list(states)
    for index in _companions(links, commands, states, others):
        if links.is_new(index, whole, commands):
            whole.append(index)
    if len(whole) <= MOST_STATES:
        return whole
    # With no room for both a position and its rate, the position is kept: the model's lags give the rate.
    is_rate_of = links.influence.is_rate_of
    return list(dict.fromkeys(next((index for index in whole if is_rate_of[state, index]), state) for state in states))


def _responses(links: Links, commands: list[int], possible: list[int]) -> list[int]:
    """For each command in turn, the state that it predicts best among those that are new."""
    states: list[int] = []
    for command in commands:
        driven = [index for index in possible if links.drives[command, index]]
        if new := [index for index in driven if links.is_new(index, states, commands)]:
            topics = {links.signals[state].topic for state in states}
            weights = [SAME_TOPIC if links.signals[index].topic in topics else 1.0 for index in new]
            states.append(new[np.argmax(links.strength[command, new] * weights)])
    return states


def _companions(links: Links, commands: list[int], states: list[int], possible: list[int]) -> Iterator[int]:
    """The signals that are a state's rate or integral, help to predict one, or respond about as clearly."""
    is_rate_of = links.influence.is_rate_of
    strength = links.strength[commands].max(axis=0)
    as_clear = max(CLEAR_GAIN, strength[states].min() / 2)
    helps = np.max([links.gains(commands, state, commands) for state in states], axis=0) > CLEAR_GAIN
    for index in sorted(possible, key=lambda index: -strength[index]):
        is_related = is_rate_of[states, index].any() or is_rate_of[index, states].any()
        if is_related or (links.drives[commands, index].any() and (helps[index] or strength[index] > as_clear)):
            yield index
