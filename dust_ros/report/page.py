"""One self-contained HTML page: the verdict, the plan and the evidence.

This module gathers the facts and the figures. Their order and their captions are in the template ``page.html``.
"""

from pathlib import Path
from typing import Any

import jinja2

from dust_ros.errors import DataError
from dust_ros.estimation.estimate import estimate
from dust_ros.estimation.findings import findings
from dust_ros.files import write_atomically
from dust_ros.policy import Policy
from dust_ros.policy.track_record import TrackRecord, fingerprint
from dust_ros.policy.track_record_page import track_record_html
from dust_ros.project import Project
from dust_ros.recordings.episode import Recording
from dust_ros.report.evidence import plot_coverage, plot_predictions, plot_recording, plot_residuals, plot_terms
from dust_ros.report.plan import plot_ellipses, plot_plan
from dust_ros.report.style import ALARM, FAINT, PLAN, RECORDED, TARGET
from dust_ros.report.tracking_plots import plot_load_response, plot_step_response
from dust_ros.report.verdict import Section, make_verdict
from dust_ros.simulation.replay import Run, replay, score, track_record

FEW_FIGURES = 3
"""So many figures fill a row of a wide page. A part with more gets smaller ones, so that the page stays short."""


def write_report(
    project: Project, policy: Policy, recording: Recording, path: str | Path, record: TrackRecord | None = None
) -> None:
    """Write the page for a policy and the data behind it. The page holds no script and fetches nothing.

    Args:
        project: The signals and the task. If the task has changed since the design, the page shows the policy's own.
        policy: The policy.
        recording: The data. Runs of the policy in them are laid over its plan.
        path: The HTML file to write.
        record: The policy's track record. Default: that of the runs in the recording.

    Raises:
        InputError: If the policy was made for another project, or if the file cannot be written.
        DataError: If the recording has no sample of every state.
    """
    policy.require_fit(project)
    designed = policy.designed_project()
    shown = project
    if designed is not None and designed.to_dict()["task"] != project.to_dict()["task"]:
        shown = designed
    runs = replay(shown, policy, recording)
    if record is None:
        record = track_record(shown, policy, runs)

    page = _template().render(
        states=policy.states,
        track_record_paragraph=track_record_html(
            fingerprint(policy), " ".join(record.sentences()), bool(record.contradiction)
        ),
        verdict=make_verdict(policy, designed),
        task_has_changed=shown is not project,
        plan=_plan(shown, policy, runs),
        tracking=_tracking(shown, policy),
        what_was_read=Section("What was read", [*(recording.notes or recording.sources), *recording.warnings]),
        evidence=_evidence(project, policy, recording),
    )
    write_atomically(path, page)


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("dust_ros", "report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["number"] = "{:.4g}".format
    environment.globals.update(PLAN=PLAN, TARGET=TARGET, RECORDED=RECORDED, ALARM=ALARM, FAINT=FAINT)
    environment.globals.update(FEW_FIGURES=FEW_FIGURES)
    return environment.get_template("page.html")


def _plan(project: Project, policy: Policy, runs: list[Run]) -> dict[str, Any]:
    own = [run.recorded for run in runs if run.under_policy]
    return {
        "over_time": plot_plan(project, policy, own),
        "ellipses": plot_ellipses(project, policy, own),
        "score": score(project, policy, runs) if own else [],
    }


def _tracking(project: Project, policy: Policy) -> dict[str, Any] | None:
    if policy.tracking is None:
        return None
    return {"step_response": plot_step_response(project, policy), "load_response": plot_load_response(project, policy)}


def _evidence(project: Project, policy: Policy, recording: Recording) -> dict[str, Any]:
    """Fit the recording anew, and gather what that shows, or else the ``error`` that prevents it."""
    try:
        fitted = estimate(project, recording)
    except DataError as error:
        return {"error": str(error)}
    model = fitted.full_model
    effects = [finding.text for finding in findings(model, project)] or ["no nonlinear effect"]
    lags = f"{model.lags.states} lag(s) of states and {model.lags.inputs} of inputs"
    return {
        "error": None,
        "samples": fitted.model.samples,
        "checks": fitted.checks,
        "findings": [*effects, lags],
        "terms": plot_terms(project, fitted),
        "recording": plot_recording(project, fitted),
        "predictions": plot_predictions(project, fitted),
        "residuals": plot_residuals(project, fitted),
        "coverage": plot_coverage(project, policy, fitted),
    }
