"""Fills the C templates for a policy."""

import math
import zlib
from typing import Any

from dust_ros import __version__
from dust_ros.export.eligibility import ExportVerdict
from dust_ros.export.guard_tables import guard_tables
from dust_ros.export.literals import Initializers, comment, real
from dust_ros.export.memory import run_memory, table_memory
from dust_ros.export.templates import DEFAULT_PREFIX, load_templates
from dust_ros.live import safe
from dust_ros.live.guards import RATE_LEAD_STEPS
from dust_ros.live.supervision import buzz, response, tube
from dust_ros.policy import Law, Policy, tracker
from dust_ros.policy.set_point_limiter import SetPointLimiter
from dust_ros.policy.track_record import fingerprint
from dust_ros.project import Input, Project, Signal, State

MOST_PAUSED_STEPS = 32_000
"""A pause lasts no more steps than an ``int`` can count on any processor."""


def c_sources(project: Project, policy: Policy, verdict: ExportVerdict, prefix: str = DEFAULT_PREFIX) -> dict[str, str]:
    """The C that runs a policy as ``Law(policy, project)`` does, under the controller's guards.

    Args:
        project: Gives the limits, the rates, the angles, the safe command and the guards.
        policy: The policy.
        verdict: From :func:`dust_ros.export.eligibility.export_verdict`, for the same two.
        prefix: Begins the names of the files, the functions, the types and the macros.

    Returns:
        The text of the header and that of the source, by their files' names.

    Raises:
        InputError: If the prefix cannot be used.
    """
    initializers = Initializers()
    templates = load_templates(prefix)
    templates.filters.update(real=real, reals=initializers.reals, ints=initializers.ints, comment=comment)
    context = _context(project, policy)

    tables = templates.get_template("tables.c.in").render(context)
    # Both files get this checksum, so that the compiler refuses a header from another export.
    context["stamp"] = f"0x{zlib.crc32((__version__ + tables).encode()):08X}"
    source = templates.get_template("policy.c.in").render(context, tables=tables)
    header = templates.get_template("policy.h.in").render(
        context,
        verdict=verdict,
        signals=_describe_signals(project, policy),
        run_memory=run_memory(project, policy),
        table_memory=table_memory(initializers.real_count, initializers.int_count),
    )
    return {f"{prefix}.h": header, f"{prefix}.c": source}


def _context(project: Project, policy: Policy) -> dict[str, Any]:
    """What the templates refer to. The thresholds are those of the Python law and guards."""
    return {
        "version": __version__,
        "fingerprint": fingerprint(policy),
        "project": project,
        "policy": policy,
        "tracking": policy.tracking,
        "has_rates": any(math.isfinite(state.max_rate) for state in project.states),
        "rate_lead_steps": RATE_LEAD_STEPS,
        "hold": None if policy.tracking else policy.hold,
        "guard": guard_tables(project, policy),
        "command_before": Law(policy, project).command_before(),
        "position_of": [project.positions.get(index, -1) for index in range(len(project.inputs))],
        "set_point_timeout": project.tracking.timeout if project.tracking else None,
        "tracker": tracker,
        "twist_of": _twist_of(project, policy),
        "resumes": bool(policy.tracking and project.control.resume_within),
        "most_paused_steps": min(math.floor(project.control.resume_within / project.period), MOST_PAUSED_STEPS),
        "safe": safe,
        "tube": tube,
        "buzz": buzz,
        "response": response,
        "math": math,
    }


def _twist_of(project: Project, policy: Policy) -> list[int]:
    """For each set point, the number of the twist that carries it, or -1."""
    if policy.tracking is None:
        return []
    numbers = [-1] * len(policy.tracking.set_points.states)
    for number, twist in enumerate(SetPointLimiter(policy.tracking.set_points, project).twists):
        for index in twist:
            numbers[index] = number
    return numbers


def _describe_signals(project: Project, policy: Policy) -> dict[str, list[str]]:
    """For each argument of ``dust_policy_step``, a line of the header on each of its entries."""
    return {
        "state": [_describe_state(state) for state in project.states],
        "set_point": _describe_set_points(project, policy),
        "command": [_describe_command(command) for command in project.inputs],
    }


def _describe_state(state: State) -> str:
    return _describe(state, state.limits, "an angle that may wrap" if state.angle else "")


def _describe_command(command: Input) -> str:
    when_stopped = f"a position for {command.position_of}" if command.position_of else f"safe at {command.safe:g}"
    return _describe(command, command.limits, _describe_rate(command.max_rate), when_stopped)


def _describe_set_points(project: Project, policy: Policy) -> list[str]:
    if not policy.tracking:
        return []
    set_points = policy.tracking.set_points
    lines = []
    for index, state in enumerate(set_points.states):
        limits = tuple(set_points.range[:, index])
        rate = _describe_rate(set_points.max_step[index] / policy.period)
        lines.append(_describe(project.states[state], limits, rate, f"at first {set_points.target[index]:g}"))
    return lines


def _describe(signal: Signal, limits: tuple[float, ...], *remarks: str) -> str:
    """A signal's name, unit and limits, and those of the remarks that are not empty."""
    unit = f"in {signal.unit}" if signal.unit else "no unit given"
    low, high = limits
    within = f"from {low:g} to {high:g}" if math.isfinite(low) or math.isfinite(high) else ""
    return f"{signal.name}: " + ", ".join(filter(None, [unit, within, *remarks]))


def _describe_rate(rate: float) -> str:
    return f"changing by at most {rate:g} a second" if math.isfinite(rate) else ""
