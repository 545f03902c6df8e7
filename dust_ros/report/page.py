"""One self-contained HTML page: the verdict, the plan and the evidence."""

import base64
import io
import warnings
from collections.abc import Iterable
from html import escape
from importlib import resources
from pathlib import Path

from matplotlib.figure import Figure

from dust_ros.errors import DataError
from dust_ros.estimation.estimate import estimate
from dust_ros.files import write_atomically
from dust_ros.policy import Policy
from dust_ros.project import Project
from dust_ros.recordings.episode import Recording
from dust_ros.report.evidence import plot_coverage, plot_predictions, plot_recording, plot_residuals
from dust_ros.report.plan import plot_ellipses, plot_plan
from dust_ros.simulation.replay import replay, score


def write_report(project: Project, policy: Policy, recording: Recording, path: str | Path) -> None:
    """Write the page for a policy and the data behind it. Recorded runs of the policy are laid over its plan."""
    policy.require_fit(project)
    style = resources.files("dust_ros.report").joinpath("page.css").read_text("utf-8")
    write_atomically(
        path,
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>dust_ros: {escape(', '.join(policy.states))}</title><style>{style}</style></head><body>\n"
        f"{_verdict(policy)}\n{_plan(project, policy, recording)}\n{_evidence(project, policy, recording)}\n"
        "</body></html>\n",
    )


def _verdict(policy: Policy) -> str:
    certified, parts = policy.certificate.certified, []
    for index, (title, lines) in enumerate(policy.verdict()):
        tag = "h3" if index else "h1"
        parts.append(f"<{tag}>{escape(title)}</{tag}>{_list(lines)}")
    if policy.certificate.warnings:
        parts.append(f"<h3>Warnings</h3>{_list(policy.certificate.warnings)}")
    return f'<section class="verdict{" certified" if certified else ""}">{"".join(parts)}</section>'


def _plan(project: Project, policy: Policy, recording: Recording) -> str:
    runs = replay(project, policy, recording)
    own = [run.recorded for run in runs if run.under_policy]
    legend = "Blue: the plan and three standard deviations. Grey: runs on the model. Orange: recorded runs."
    return (
        "<h2>The plan</h2>"
        + _panels("Over time", f"{legend} Green: targets. Red: limits.", plot_plan(project, policy, own))
        + _panels("From start to target", f"{legend} Green: the target.", plot_ellipses(project, policy, own))
        + (f"<h3>Recorded runs</h3>{_list(score(project, policy, runs).lines)}" if own else "")
    )


def _evidence(project: Project, policy: Policy, recording: Recording) -> str:
    head = f"<h2>The evidence</h2>{_list([*(recording.notes or recording.sources), *recording.warnings])}"
    lags = {"model.state_lags": policy.lags.states, "model.input_lags": policy.lags.inputs}
    try:
        fitted = estimate(project.updated(lags), recording)
    except DataError as error:
        return f"{head}<p>These recordings cannot support a model by themselves. {escape(str(error))}</p>"
    marks = {True: '<td class="passed">passed</td>', False: '<td class="failed">failed</td>'}
    rows = "".join(
        f"<tr><th>{escape(c.name)}</th>{marks[c.passed]}<td>{escape(str(c))}</td></tr>" for c in fitted.checks
    )
    return "".join(
        [
            head,
            f"<h3>Checks of these {fitted.model.samples} steps</h3><table>{rows}</table>",
            _panels(
                "The recording",
                "Red crosses: samples set aside. Dotted lines: breaks between episodes.",
                plot_recording(project, fitted),
            ),
            _panels(
                "Held-out predictions",
                "Blue: predicted from the inputs by a model that never saw these steps. Orange: measured.",
                plot_predictions(project, fitted),
            ),
            _panels("Residuals", "Blue: what white Gaussian noise would give.", plot_residuals(project, fitted)),
            _panels(
                "The region that the data covered",
                "Orange: recorded samples. Blue: the plan.",
                plot_coverage(project, policy, fitted),
            ),
        ]
    )


def _list(lines: Iterable[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(line)}</li>' for line in lines)}</ul>"


def _panels(title: str, note: str, figures: list[Figure]) -> str:
    if not figures:
        return ""
    return f'<h3>{title}</h3><p class="note">{note}</p><div class="panels">{"".join(map(_image, figures))}</div>'


def _image(figure: Figure) -> str:
    picture = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in another script still reads in the text
        figure.savefig(picture, format="png", dpi=150)
    source = base64.b64encode(picture.getvalue()).decode()
    return f'<img alt="{escape(str(figure.get_label()))}" src="data:image/png;base64,{source}">'
