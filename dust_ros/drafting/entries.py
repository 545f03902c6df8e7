"""The ``states`` and ``inputs`` of a draft."""

from typing import Any

from dust_ros.drafting.roles import Roles
from dust_ros.errors import InputError
from dust_ros.project import Input, State
from dust_ros.project.schema import KeyContext, keys_of, read_section
from dust_ros.recordings.survey import RecordedSignal


def is_writable(signal: RecordedSignal) -> bool:
    """Whether a project file can hold a signal's keys. A column's name may be blank, or too long."""
    try:
        read_section(State, _keys_for(State, signal), KeyContext())
    except InputError:
        return False
    return True


def signal_entries(roles: Roles) -> dict[str, Any]:
    """The project's ``states`` and ``inputs`` for the chosen signals, each with only the keys of its kind."""
    states = []
    for state in roles.states:
        keys = _keys_for(State, state.recorded)
        if state.wraps:
            keys["angle"] = True
        states.append(keys)
    inputs = [_keys_for(Input, command.recorded) for command in roles.commands]
    return {"states": states, "inputs": inputs}


def _keys_for(kind: type[State] | type[Input], signal: RecordedSignal) -> dict[str, Any]:
    known = {field.name for field in keys_of(kind)}
    return {name: value for name, value in signal.keys.items() if name in known}
