"""A draft's commands are limited to what was recorded, so that its law never counts on one that was not tried."""

import math

import numpy as np

from dust_ros.drafting.roles import Roles
from dust_ros.drafting.rounding import rounded
from dust_ros.estimation.model import Model
from dust_ros.project import Project
from dust_ros.steering.coverage import STRAY_COMMANDS

ROUNDING_SLACK = 1e-6
"""In units of the last digit. It keeps a limit that is round but for floating point from moving a whole unit out."""


def with_limits(project: Project, roles: Roles) -> Project:
    """The project with each command limited to its surveyed range, widened to hold its safe command."""
    changes = {}
    for index, command in enumerate(roles.commands):
        if command.wraps:
            continue
        state = project.positions.get(index)
        safe_commands = 0.0 if state is None else roles.states[state].values  # a position's is to stay where it is
        allowed = np.r_[command.values, safe_commands]
        changes[f"inputs.{index}.limits"] = _rounded_outwards(allowed.min(), allowed.max())
    return project.updated(changes)


def with_limits_widened(project: Project, model: Model) -> Project:
    """The project with its limits widened to the commands in a model's data, which may be of more recordings."""
    changes = {}
    for index, command in enumerate(project.inputs):
        low, high = np.quantile(model.data.history(index, 0), [STRAY_COMMANDS, 1 - STRAY_COMMANDS])
        lower, upper = command.limits
        if low < lower or high > upper:
            changes[f"inputs.{index}.limits"] = _rounded_outwards(min(low, lower), max(high, upper))
    return project.updated(changes)


def _rounded_outwards(low: float, high: float) -> list[float]:
    """The ends of a range, each moved outwards to a round number by at most a tenth of the range."""
    unit = 10.0 ** math.floor(math.log10((high - low) / 10))
    lower = math.floor(low / unit + ROUNDING_SLACK) * unit
    upper = math.ceil(high / unit - ROUNDING_SLACK) * unit
    return [rounded(lower, unit), rounded(upper, unit)]
