"""``dust-ros inspect``."""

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


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_project_and_data(parser)
    parser.add_argument("--json", action="store_true", help="print JSON in place of text")


def run(arguments: argparse.Namespace) -> None:
    project = load_project(arguments.project)
    fitted = estimate(project, read_recordings(project, arguments.data, progress=True))
    print(_as_json(project, fitted) if arguments.json else _as_text(project, fitted))
    for warning in () if arguments.json else sending_warnings(project):
        warn(warning)


def _as_json(project: Project, fitted: Estimate) -> str:
    model, gain = fitted.model, fitted.model.dc_gain()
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
    model, gain, recording = fitted.model, fitted.model.dc_gain(), fitted.recording
    full = fitted.full_model
    signals = (*project.inputs, *project.states)
    gains = ["steady-state gain: none, since the model has an integrator"]
    if gain is not None:
        gains = [
            f"steady-state gain of {state.name}: "
            + ", ".join(f"{value:.4g} per {name}" for value, name in zip(row, project.input_names, strict=True))
            for state, row in zip(project.states, gain, strict=True)
        ]
    sections = {
        "Read": [*recording.notes, f"{model.samples} usable steps in {len(recording.episodes)} episode(s)"],
        "Dropped": list(fitted.warnings) or ["nothing"],
        "Excitation": [
            f"{s.name}: {s.amount(column.min())} to {s.amount(column.max())}, standard deviation "
            f"{column.std():.3g}, of which {own:.3g} is its own"
            for s, column, own in zip(signals, model.data.regressors.T, independent_spread(model), strict=False)
        ],
        "Model": _model(project, fitted.design_model),
        **({} if full is fitted.design_model else {"Best model, which verification uses": _model(project, full)}),
        f"Linear summary, with {model.lags.states} lag(s) of states and {model.lags.inputs} of inputs": [
            "poles (moduli): " + ", ".join(f"{pole:.4f}" for pole in model.system.poles()),
            *gains,
        ],
        "Checks": [f"{'ok    ' if c.passed else 'FAILED'} {c.name}: {c}" for c in fitted.checks],
    }
    return "\n".join("\n  ".join([title, *lines]) for title, lines in sections.items())


def _model(project: Project, model: Model) -> list[str]:
    found = [f"found {finding.text}" for finding in findings(model, project)]
    noises = zip(project.states, spread(model.noise), strict=True)
    return [
        f"lags: {model.lags.states} of states, {model.lags.inputs} of inputs",
        *(found or ["no nonlinear terms"]),
        *(f"noise of {state.name}: {state.amount(std, 2)}" for state, std in noises),
    ]
