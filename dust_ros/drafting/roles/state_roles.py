"""Chooses the states that go with some commands."""

from collections.abc import Iterator

import numpy as np

from dust_ros.drafting.name_hints import names_a_rate, names_a_twist
from dust_ros.drafting.roles.links import CLEAR_CAUSALITY, Links

MOST_STATES = 8
"""Beyond one for each command, states are added only up to this many. Each makes the design slower."""
SAME_TOPIC_FACTOR = 1.5
"""Favours a state on the topic of one that is already chosen, so that a draft keeps to one estimator."""


def choose_states(links: Links, commands: list[int], possible: list[int]) -> list[int]:
    """Each command's own response, and then the states that belong with those.

    Args:
        links: The links of the recording. Delayed copies of the commands are set aside in it.
        commands: The chosen commands.
        possible: The signals that could be states.
    """
    is_mobile_base = any(names_a_twist(links.signals[command].recorded) for command in commands)
    if is_mobile_base and (states := _states_of_a_base(links, commands, possible)):
        return states

    copies = [index for index in possible if links.delayed_copies[commands, index].any()]
    others = [index for index in possible if index not in copies]
    responses = _best_responses(links, commands, others)
    if not responses:  # an ideal servo repeats its command
        return _best_responses(links, commands, copies)
    links.set_aside |= dict.fromkeys(copies, "an echo of a command")

    states = list(responses)
    for index in _related_signals(links, commands, responses, others):
        if links.is_independent(index, states, commands):
            states.append(index)
    return states if len(states) <= MOST_STATES else _one_for_each_command(links, responses, states)


def _states_of_a_base(links: Links, commands: list[int], possible: list[int]) -> list[int]:
    """A mobile base's velocities, or else its heading. Those are linear in its commands, and its position is not."""
    rates = [index for index in possible if names_a_rate(links.signals[index].recorded)]
    headings = [index for index in possible if links.signals[index].is_angle]
    return _best_responses(links, commands, rates) or _best_responses(links, commands, headings)[:1]


def _best_responses(links: Links, commands: list[int], possible: list[int]) -> list[int]:
    """For each command in turn, the state that it predicts best among those independent of the earlier ones."""
    states: list[int] = []
    for command in commands:
        driven = [index for index in possible if links.drives[command, index]]
        candidates = [index for index in driven if links.is_independent(index, states, commands)]
        if candidates:
            topics = {links.signals[state].topic for state in states}
            factors = [SAME_TOPIC_FACTOR if links.signals[index].topic in topics else 1.0 for index in candidates]
            states.append(candidates[np.argmax(links.strength[command, candidates] * factors)])
    return states


def _related_signals(links: Links, commands: list[int], states: list[int], possible: list[int]) -> Iterator[int]:
    """The signals that are a state's rate or integral, help to predict one, or respond at least half as clearly."""
    is_rate_of = links.granger.is_rate_of
    strength = links.strength[commands].max(axis=0)
    responds_clearly = strength > max(CLEAR_CAUSALITY, strength[states].min() / 2)
    beyond_the_commands = [links.conditional_causality(commands, state, given=commands) for state in states]
    helps_to_predict = np.max(beyond_the_commands, axis=0) > CLEAR_CAUSALITY
    for index in sorted(possible, key=lambda index: -strength[index]):
        is_rate_or_integral = is_rate_of[states, index].any() or is_rate_of[index, states].any()
        is_driven = links.drives[commands, index].any()
        if is_rate_or_integral or (is_driven and (helps_to_predict[index] or responds_clearly[index])):
            yield index


def _one_for_each_command(links: Links, responses: list[int], states: list[int]) -> list[int]:
    """The responses, with each rate replaced by its position among the states. The model's lags then give the rate."""
    kept = []
    for response in responses:
        positions = [state for state in states if links.granger.is_rate_of[response, state]]
        kept.append(positions[0] if positions else response)
    return list(dict.fromkeys(kept))
