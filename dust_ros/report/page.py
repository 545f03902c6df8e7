"""One self-contained HTML page: the verdict, the plan and the evidence."""

from html import escape
from importlib import resources
from pathlib import Path

from dust_ros.errors import DataError
from dust_ros.estimation.estimate import Estimate, estimate
from dust_ros.estimation.findings import findings
from dust_ros.files import write_atomically
from dust_ros.policy import Policy
from dust_ros.policy.track_record import TrackRecord, fingerprint
from dust_ros.policy.track_record_page import track_record_html
from dust_ros.project import Project
from dust_ros.recordings.episode import Recording
from dust_ros.report.evidence import plot_coverage, plot_predictions, plot_recording, plot_residuals, plot_terms
from dust_ros.report.markup import bullets, fold, plots
from dust_ros.report.plan import plot_ellipses, plot_plan
from dust_ros.report.style import ALARM, FAINT, PLAN, RECORDED, TARGET
from dust_ros.report.tracking_plots import plot_load_response, plot_step_response
from dust_ros.report.verdict import verdict
from dust_ros.simulation.replay import Run, replay, score, track_record


def write_report(
    project: Project, policy: Policy, recording: Recording, path: str | Path, record: TrackRecord | None = None
) -> None:
    """Write the page for a policy and the data behind it.

    Args:
        project: The signals and the task.
        policy: The policy.
        recording: The data. Runs of the policy in them are laid over its plan.
        path: Of the page.
        record: The policy's track record. Default: that of the runs in the recording.

    Raises:
        InputError: If the policy was made for another project.
    """
    policy.require_fit(project)
    style = resources.files("dust_ros.report").joinpath("page.css").read_text("utf-8")
    designed = policy.designed_project()
    changed = designed is not None and designed.to_dict()["task"] != project.to_dict()["task"]
    shown = designed if designed and changed else project
    runs = replay(shown, policy, recording)
    record = record or track_record(shown, policy, runs)
    record_html = track_record_html(fingerprint(policy), " ".join(record.sentences()), bool(record.contradiction))
    tracking_link = '<a href="#tracking">Tracking</a>' * bool(policy.tracking)
    note = "<p class=\"note\">The project's task has changed since the design. This page shows the policy's own.</p>"
    write_atomically(
        path,
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        '<meta http-equiv="Content-Security-Policy" content="default-src \'none\'; img-src data:; '
        "style-src 'unsafe-inline'\">"
        f"<title>dust_ros: {escape(', '.join(policy.states))}</title><style>{style}</style></head><body>\n"
        f'<nav><b>dust_ros</b><a href="#plan">Plan</a>{tracking_link}<a href="#evidence">Evidence</a></nav>'
        f"{verdict(policy, designed, record_html)}{note * changed}\n"
        f'<h2 id="plan">The plan</h2>{_plan(shown, policy, runs)}{_tracking(shown, policy)}\n'
        f'<h2 id="evidence">The evidence</h2>{_evidence(project, policy, recording)}\n</body></html>\n',
    )


def _plan(project: Project, policy: Policy, runs: list[Run]) -> str:
    own = [run.recorded for run in runs if run.under_policy]
    key = {PLAN: "plan", FAINT: "runs on the model", **({RECORDED: "recorded runs"} if own else {}), TARGET: "target"}
    return "".join(
        [
            plots(
                "Over time",
                "Bands and the target's bars reach three standard deviations.",
                key | {ALARM: "limits"},
                plot_plan(project, policy, own),
            ),
            plots(
                "From start to target",
                "Ellipses reach three standard deviations.",
                key,
                plot_ellipses(project, policy, own),
            ),
            fold("Recorded runs", bullets(score(project, policy, runs))) if own else "",
        ]
    )


def _tracking(project: Project, policy: Policy) -> str:
    if policy.tracking is None:
        return ""
    key = {PLAN: "mean", FAINT: "runs on the model", TARGET: "set point, with its tolerance", ALARM: "limits"}
    steps = plots(
        "A step of the set points",
        "From one end of their range to the other, at time 0. The dotted line is the stated time to settle.",
        key,
        plot_step_response(project, policy),
    )
    loads = plots(
        "A load",
        "On each input in turn, at time 0. The dotted line is the stated time to recover.",
        key,
        plot_load_response(project, policy),
    )
    return f'<h2 id="tracking">Tracking</h2>{steps}{loads}'


def _evidence(project: Project, policy: Policy, recording: Recording) -> str:
    lines = [*(recording.notes or recording.sources), *recording.warnings]
    head = fold("What was read", bullets(lines), shown=len(lines) <= 6) if lines else ""
    try:
        fitted = estimate(project, recording)
    except DataError as error:
        return f"{head}<p>These recordings cannot support a model by themselves. {escape(str(error))}</p>"
    marks = {True: '<td class="passed">passed</td>', False: '<td class="failed">failed</td>'}
    rows = "".join(
        f"<tr><th>{escape(c.name)}</th>{marks[c.passed]}<td>{escape(str(c))}</td></tr>" for c in fitted.checks
    )
    return "".join(
        [
            head,
            fold(f"Checks of these {fitted.model.samples} steps", f'<table class="checks">{rows}</table>'),
            fold("What the model found", bullets(_found(project, fitted))),
            plots(
                "Nonlinear effects",
                "What each adds to a state in one step.",
                {PLAN: "the model", RECORDED: "samples, with all other effects taken out"},
                plot_terms(project, fitted),
            ),
            plots(
                "The recording",
                "Episodes stand end to end.",
                {RECORDED: "samples", ALARM: "dropped: wild, NaN or blank", FAINT: "a gap, or the next episode"},
                plot_recording(project, fitted),
            ),
            plots(
                "Held-out predictions",
                "Each window is predicted from its inputs, by a model that never saw it.",
                {PLAN: "predicted, with three standard deviations", RECORDED: "measured"},
                plot_predictions(project, fitted),
            ),
            plots(
                "Residuals",
                "The one-step errors of each state.",
                {PLAN: "shaded: what white Gaussian noise would give"},
                plot_residuals(project, fitted),
            ),
            plots(
                "The region that the data covered",
                "The model is known only where there are samples.",
                {RECORDED: "samples", PLAN: "plan"},
                plot_coverage(project, policy, fitted),
            ),
        ]
    )


def _found(project: Project, fitted: Estimate) -> list[str]:
    model = fitted.full_model
    effects = [finding.text for finding in findings(model, project)] or ["no nonlinear effect"]
    return [*effects, f"a memory of {model.lags.states} past state(s) and {model.lags.inputs} past input(s)"]
