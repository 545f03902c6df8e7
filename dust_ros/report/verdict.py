"""The top of the page: what is guaranteed, or why nothing is and what to do."""

from html import escape

import numpy as np

from dust_ros.arrays import rounded_up, spread
from dust_ros.policy import Policy
from dust_ros.project import Project
from dust_ros.report.markup import bullets, fold

_FEW_LINES = 6


def verdict(policy: Policy, designed: Project | None, record_html: str) -> str:
    """``designed`` is the project that the policy was made for, if its file says, and ``record_html`` its runs."""
    claim, ((title, lines), *others) = policy.certificate, policy.verdict()
    parts = [f"<h1>{escape(title)}</h1>"]
    if not claim.certified:
        remedy = "Fix what is listed" if claim.method == "certified" else "Set design.method to certified"
        parts += [f'<p class="lead">Nothing is guaranteed. {remedy}, and design again.</p>', bullets(lines)]
    elif designed is None or claim.drift is None:
        parts.append(bullets(lines))
    else:
        parts += [f'<p class="lead">{escape(_lead(policy, designed))}</p>', _table(policy, designed)]
        parts.append(
            fold("Each guarantee in words", bullets(lines), shown=len(lines) <= _FEW_LINES or bool(policy.tracking))
        )
    if claim.warnings:
        others.insert(0, ("Warnings", claim.warnings))
    parts += [
        fold(title, bullets(lines), shown=len(lines) <= _FEW_LINES or title == "Warnings") for title, lines in others
    ]
    section = f'<section class="verdict{" certified" if claim.certified else ""}">{"".join(parts)}</section>'
    return f'<div class="top">{record_html}{section}</div>'


def _lead(policy: Policy, project: Project) -> str:
    claim = policy.certificate
    afterwards = "holds it there" if policy.hold else "ends, since it has no holding law"
    if policy.tracking:
        afterwards = "follows set points, with integral action" if project.set_points else "holds it without offset"
    text = (
        f"This policy takes the robot to its target in {policy.horizon * policy.period:g} s ({policy.horizon} steps), "
        f"and then {afterwards}."
    )
    if project.task.half_planes or np.isfinite([signal.limits for signal in project.signals]).any():
        text += (
            f" On the way, each limit is violated with a chance of at most {100 * project.design.limit_risk:g}% a step."
        )
    return f"{text} The chance that an unlucky recording voids this is {100 * claim.risk:g}%, on the assumptions below."


def _table(policy: Policy, project: Project) -> str:
    """The bounds at the horizon, each as a share of what the task allows."""
    n, target, rows = len(policy.states), project.task.target, []
    misses = np.abs(policy.mean[-1, :n] - target.mean) + np.asarray(policy.certificate.drift)[-1]
    stds = spread(policy.covariance[-1])
    for i, state in enumerate(project.states):
        unit = f"<small>{escape(state.unit)}</small>" if state.unit else ""
        aim = f"{target.mean[i]:.4g}" if i in target.aimed else "free"
        cells = _share(misses[i], target.tolerances[i]) + _share(stds[i], target.stds[i])
        rows.append(f"<tr><th>{escape(state.name)} {unit}</th><td>{aim}</td>{cells}</tr>")
    head = "<tr><th>State</th><th>Target</th><th>Mean off by at most</th><th>Standard deviation at most</th></tr>"
    return f'<table class="bounds"><thead>{head}</thead><tbody>{"".join(rows)}</tbody></table>'


def _share(bound: float, allowed: float) -> str:
    if np.isnan(allowed):
        return "<td>free</td>"
    bar = f'<span class="bar"><i style="width:{min(100 * bound / allowed, 100):.0f}%"></i></span>'
    return f"<td>{bar}{allowed:.4g} <small>(bound {min(rounded_up(bound), allowed):.4g})</small></td>"
