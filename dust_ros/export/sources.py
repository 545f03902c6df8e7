"""Fills the C templates for a policy."""

import math
import zlib
from typing import Any

from dust_ros import __version__
from dust_ros.export.eligibility import Verdict
from dust_ros.export.guard_tables import watch_of
from dust_ros.export.literals import Initializers, comment, real
from dust_ros.export.memory import run_memory, table_memory
from dust_ros.export.templates import DEFAULT_PREFIX, load_templates
from dust_ros.live.guards import STRAY_STEPS
from dust_ros.live.safe import STILL_STEPS
from dust_ros.policy import Law, Policy, tracker
from dust_ros.policy.track_record import fingerprint
from dust_ros.project import Project, Signal


def c_sources(project: Project, policy: Policy, verdict: Verdict, prefix: str = DEFAULT_PREFIX) -> dict[str, str]:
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
    facts = _facts(project, policy)

    tables = templates.get_template("tables.c.in").render(facts)
    facts["stamp"] = f"0x{zlib.crc32((__version__ + tables).encode()):08X}"
    source = templates.get_template("policy.c.in").render(facts, tables=tables)
    header = templates.get_template("policy.h.in").render(
        facts,
        verdict=verdict,
        signals=_signals_in_words(project, policy),
        run_memory=run_memory(policy),
        table_memory=table_memory(initializers.real_count, initializers.int_count),
    )
    return {f"{prefix}.h": header, f"{prefix}.c": source}


def _facts(project: Project, policy: Policy) -> dict[str, Any]:
    """What the templates refer to. The thresholds are those of the Python law and guards."""
    return {
        "version": __version__,
        "fingerprint": fingerprint(policy),
        "project": project,
        "policy": policy,
        "tracking": policy.tracking,
        "hold": None if policy.tracking else policy.hold,
        "watch": watch_of(project, policy),
        "command_before": Law(policy, project).command_before(),
        "position_of": [project.positions.get(j, -1) for j in range(len(project.inputs))],
        "set_point_timeout": project.tracking.timeout if project.tracking else None,
        "tracker": tracker,
        "STRAY_STEPS": STRAY_STEPS,
        "STILL_STEPS": STILL_STEPS,
        "math": math,
    }


def _signals_in_words(project: Project, policy: Policy) -> dict[str, list[str]]:
    """For each argument of the step, a line on each of its entries."""
    states = [_in_words(state, state.limits, "an angle that may wrap" * state.angle) for state in project.states]
    commands = [
        _in_words(
            signal,
            signal.limits,
            _rate(signal.max_rate),
            f"a position for {signal.position_of}" if signal.position_of else f"safe at {signal.safe:g}",
        )
        for signal in project.inputs
    ]
    set_points = []
    if policy.tracking:
        own = policy.tracking.set_points
        for index, ends, most, target in zip(own.states, own.range.T, own.max_step, own.target, strict=True):
            rate = _rate(most / policy.period)
            set_points.append(_in_words(project.states[index], tuple(ends), rate, f"at first {target:g}"))
    return {"state": states, "set_point": set_points, "command": commands}


def _in_words(signal: Signal, ends: tuple[float, ...], *notes: str) -> str:
    unit = f"in {signal.unit}" if signal.unit else "no unit given"
    within = f"from {ends[0]:g} to {ends[1]:g}" if any(map(math.isfinite, ends)) else ""
    return f"{signal.name}: " + ", ".join(filter(None, [unit, within, *notes]))


def _rate(rate: float) -> str:
    return f"changing by at most {rate:g} a second" if math.isfinite(rate) else ""
