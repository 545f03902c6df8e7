"""A draft's commands are limited to what was recorded, so that its law never counts on one that was not tried."""

import math

import numpy as np

from dust_ros.drafting.roles import Roles
from dust_ros.drafting.rounding import rounded
from dust_ros.estimation.model import Model
from dust_ros.project import Project
from dust_ros.steering.coverage import STRAY_COMMANDS


def with_limits(project: Project, roles: Roles) -> Project:
    """The project with each command limited to its surveyed range and its safe command, which may be a state."""
    changes = {}
    for index, command in enumerate(roles.commands):
        state = project.positions.get(index)
        allowed = np.r_[command.values, 0.0 if state is None else roles.states[state].values]
        if not command.wraps:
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
    slack = 1e-6  # so that a round number stays as it is
    return [rounded(math.floor(low / unit + slack) * unit, unit), rounded(math.ceil(high / unit - slack) * unit, unit)]
