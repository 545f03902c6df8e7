"""``dust-ros inspect``: shows what was read and dropped, the model and its checks."""

import argparse
import json

from dust_ros.arrays import spread
from dust_ros.cli import add_project_and_data, warn
from dust_ros.estimation.estimate import Estimate, estimate
from dust_ros.estimation.findings import findings
from dust_ros.estimation.identifiability import independent_spread
from dust_ros.estimation.model import Model
from dust_ros.project import Project, load_project
from dust_ros.recordings.read import read_recordings
from dust_ros.recordings.standard_types import sending_warnings

_RESULTS = {"passed": "ok    ", "failed": "FAILED", "skipped": "skip  "}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add_project_and_data(parser)
    parser.add_argument("--json", action="store_true", help="print JSON in place of text")


def run(arguments: argparse.Namespace) -> None:
    """Fit the models, and print what they show as text or as JSON."""
    project = load_project(arguments.project)
    fitted = estimate(project, read_recordings(project, arguments.data, progress=True))
    if arguments.json:
        print(_as_json(project, fitted))
        return
    print(_as_text(project, fitted))
    for warning in sending_warnings(project):
        warn(warning)


def _as_json(project: Project, fitted: Estimate) -> str:
    model = fitted.model
    gain = model.dc_gain()
    facts = {
        "samples": model.samples,
        "episodes": len(fitted.recording.episodes),
        "set_aside": len(fitted.outliers),
        "lags": fitted.design_model.lags._asdict(),
        "terms": [finding.text for finding in findings(fitted.design_model, project)],
        "poles": model.system.poles().tolist(),
        "dc_gain": None if gain is None else gain.tolist(),
        "noise_std": spread(fitted.design_model.noise).tolist(),
        "checks": [{"name": check.name, "passed": check.passed, "message": str(check)} for check in fitted.checks],
        "warnings": [*fitted.warnings, *fitted.failures, *sending_warnings(project)],
    }
    return json.dumps(facts, indent=2)


def _as_text(project: Project, fitted: Estimate) -> str:
    linear = fitted.model
    recording = fitted.recording
    sections = {
        "Read": [*recording.notes, f"{linear.samples} usable steps in {len(recording.episodes)} episode(s)"],
        "Dropped": list(fitted.warnings) or ["nothing"],
        "Excitation": _excitation_lines(project, linear),
        "Model": _model_lines(project, fitted.design_model),
    }
    if fitted.full_model is not fitted.design_model:
        sections["Best model, which verification uses"] = _model_lines(project, fitted.full_model)
    summary_title = f"Linear summary, with {linear.lags.states} lag(s) of states and {linear.lags.inputs} of inputs"
    sections[summary_title] = _linear_summary_lines(project, linear)
    sections["Checks"] = [f"{_RESULTS[check.result]} {check.title}: {check}" for check in fitted.checks]
    return "\n".join("\n  ".join([title, *lines]) for title, lines in sections.items())


def _excitation_lines(project: Project, model: Model) -> list[str]:
    """Say how far each signal moved, and how much of that the other signals do not explain."""
    own_stds = independent_spread(model)
    lines = []
    for column, signal in enumerate((*project.inputs, *project.states)):  # the regressors begin with [u; x]
        values = model.data.regressors[:, column]
        lines.append(
            f"{signal.name}: {signal.amount(values.min())} to {signal.amount(values.max())}, standard deviation "
            f"{values.std():.3g}, of which {own_stds[column]:.3g} is independent of the other signals"
        )
    return lines


def _model_lines(project: Project, model: Model) -> list[str]:
    lines = [f"lags: {model.lags.states} of states, {model.lags.inputs} of inputs"]
    lines += [f"found {finding.text}" for finding in findings(model, project)] or ["no nonlinear terms"]
    for state, std in zip(project.states, spread(model.noise), strict=True):
        lines.append(f"noise of {state.name}: {state.amount(std, 2)}")
    return lines


def _linear_summary_lines(project: Project, model: Model) -> list[str]:
    lines = ["poles (moduli): " + ", ".join(f"{pole:.4f}" for pole in model.system.poles())]
    gain = model.dc_gain()
    if gain is None:
        return [*lines, "steady-state gain: none, since the model has an integrator"]
    for state, row in zip(project.states, gain, strict=True):
        per_input = [f"{value:.4g} per {name}" for value, name in zip(row, project.input_names, strict=True)]
        lines.append(f"steady-state gain of {state.name}: {', '.join(per_input)}")
    return lines
