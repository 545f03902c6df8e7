"""The search as a whole: lags, then terms, then the lags again, since lags otherwise stand in for terms."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from dust_ros.estimation.checks import FALSE_ALARM
from dust_ros.estimation.lags import supported_lags
from dust_ros.estimation.model import Model
from dust_ros.estimation.regression import Regression, build_regression
from dust_ros.estimation.search.candidates import candidate_terms, is_wanted
from dust_ros.estimation.search.criterion import COLLINEAR, best_lags, fit_structure, is_noise_free, least_error
from dust_ros.estimation.search.greedy import TermSearch
from dust_ros.project import Project
from dust_ros.project.design_settings import MAX_STACKED_STATES
from dust_ros.recordings.episode import Episode
from dust_ros.system import Lags
from dust_ros.terms import Term

DEEPEST = Lags(11, 12)
DEEPEST_FOR_FEW_SIGNALS = Lags(16, 16)
FEW_SIGNALS = 3
"""With no more states and inputs than this, deep lags cost little."""
SEARCH_ROWS = 8000
"""Terms are chosen on at most so many rows, spread over the data. A term that needs more to show is too small."""
SHALLOW_TERMS = 6
"""How many terms may try to do without any lag. A robot that needs more has a state that is not measured."""


@dataclass(frozen=True)
class _Structure:
    lags: Lags
    terms: tuple[Term, ...]
    score: float  # lower is better


def choose_full_model(episodes: Sequence[Episode], project: Project) -> Model:
    """The model that predicts best for its size, whatever the project allows the law.

    Residuals cannot stand in for missing dynamics, so fixed lags and ``terms: none`` do not bind it. Nor does
    ``offset: false``, if the data contradict it.

    Args:
        episodes: The data, with outliers set aside.
        project: For the meaning of the signals, and the terms that the model must include.

    Raises:
        DataError: If the data cannot determine a term that the project asks for.
    """
    deepest = _deepest_lags(episodes)
    if not project.model.offset:
        model = _choose(episodes, project, False, Lags(), deepest, with_terms=True)
        if not _needs_offset(model):
            return model
    return _choose(episodes, project, True, Lags(), deepest, with_terms=True)


def choose_design_model(episodes: Sequence[Episode], project: Project, full_model: Model) -> Model:
    """The best model that the project's ``model`` section allows. Usually that is the full model itself."""
    settings = project.model
    least = project.least_lags
    deepest = _deepest_lags(episodes).covering(least, full_model.lags)
    most = Lags(
        deepest.states if settings.state_lags is None else least.states,
        deepest.inputs if settings.input_lags is None else least.inputs,
    )
    while most.size(full_model.data.states, full_model.data.inputs) > MAX_STACKED_STATES:
        most = Lags(most.states - 1, most.inputs - 1).covering(least)
    with_terms = settings.terms is not None
    if most.covering(full_model.lags) != most or (full_model.terms and not with_terms):
        return _choose(episodes, project, settings.offset, least, most, with_terms)
    lags = least.covering(full_model.lags)
    if lags == full_model.lags and settings.offset == full_model.data.offset:
        return full_model
    return fit_structure(build_regression(episodes, lags, settings.offset).with_terms(full_model.terms))


def _choose(
    episodes: Sequence[Episode], project: Project, offset: bool, least: Lags, most: Lags, with_terms: bool
) -> Model:
    widest = build_regression(episodes, most, offset)
    lags, score = best_lags(widest, least, most)
    best = _Structure(lags, (), score)
    if with_terms:
        # A term may reach a step further back than a linear model needs to.
        searched = Lags(*map(min, lags.covering(Lags(1, 1)), most))
        found = [_search(widest, project, searched, least, most_terms=10 + 6 * widest.states)]
        # Lags can hide a term altogether where there is no noise.
        if lags != least and (found[0] or is_noise_free(widest)):
            found.append(_search(widest, project, least, least, most_terms=SHALLOW_TERMS))
        options = [structure for structure in found if structure]
        best = min(options if project.model.terms else [best, *options], key=lambda structure: structure.score)
    return fit_structure(build_regression(episodes, best.lags, offset).with_terms(best.terms))


def _needs_offset(model: Model) -> bool:
    """Whether a constant would explain more of the residuals than chance does."""
    constant = 1 - model.basis @ model.basis.sum(axis=0)  # the part that the regressors lack
    explained = np.sum((model.whitener @ model.residuals.T @ constant) ** 2) / max(constant @ constant, 1e-9)
    return bool(explained > chdtri(len(model.coefficients), FALSE_ALARM))


def _deepest_lags(episodes: Sequence[Episode]) -> Lags:
    """The most lags that the data and the limit on the stacked state allow."""
    n = episodes[0].states.shape[1]
    m = episodes[0].inputs.shape[1]
    lags = DEEPEST_FOR_FEW_SIGNALS if n + m <= FEW_SIGNALS else DEEPEST
    while lags.size(n, m) > MAX_STACKED_STATES:
        lags = Lags(max(lags.states - 1, 0), lags.inputs - 1)
    return supported_lags(episodes, lags)


def _search(widest: Regression, project: Project, lags: Lags, least: Lags, most_terms: int) -> _Structure | None:
    """Terms for a model with ``lags``, and the lags that suit those terms. None if no term helps."""
    rows = np.arange(len(widest))
    data = widest.select(rows[rows // 50 % -(-len(rows) // SEARCH_ROWS) == 0]).with_lags(lags)
    search = TermSearch(data, candidate_terms(data, project))
    for wanted in project.model.terms or ():
        search.require(wanted)
    search.grow(most_terms)
    if not search.terms:
        return None
    search.retune()
    terms = _pruned(data, search.terms, project, search.threshold)
    needed = least.covering(*(term.lags(data.inputs) for term in terms))
    lags, score = best_lags(widest.with_terms(terms), needed, widest.lags)
    # A term was the best of many candidates, so it is charged for the search too.
    return _Structure(lags, terms, score + len(terms) * search.threshold * len(data) / len(widest) / 2)


def _pruned(data: Regression, terms: list[Term], project: Project, threshold: float) -> tuple[Term, ...]:
    """The terms less those that later ones made needless, by backward elimination."""
    data = data.with_terms(terms)
    first = data.width + data.offset
    linear = data.factor[:, :first]
    # The terms and successors, less what the linear part explains. Least squares, since that may be collinear.
    sizes = np.linalg.norm(linear, axis=0)
    rest = data.factor[:, first:] - linear / sizes @ np.linalg.lstsq(linear / sizes, data.factor[:, first:], 1e-10)[0]
    columns = rest[:, : len(terms)] / np.linalg.norm(rest[:, : len(terms)], axis=0)
    successors = rest[:, len(terms) :]
    kept = list(range(len(terms)))
    while kept:
        inverse = np.linalg.inv(columns[:, kept].T @ columns[:, kept] + COLLINEAR**2 * np.eye(len(kept)))
        weights = inverse @ columns[:, kept].T @ successors
        residuals = successors - columns[:, kept] @ weights
        scatter = residuals.T @ residuals
        scatter += np.diag(0.01 * np.diag(scatter) + len(data) * least_error(data) ** 2)
        # Without term j, the scatter grows by w_j w_j' / inverse_jj.
        losses = np.log1p(np.sum(weights * np.linalg.solve(scatter, weights.T).T, axis=1) / np.diag(inverse))
        for wanted in project.model.terms or ():
            matching = [place for place, index in enumerate(kept) if is_wanted(terms[index], wanted)]
            losses[max(matching, key=losses.__getitem__)] = np.inf
        if losses.min() >= threshold:
            break
        del kept[int(losses.argmin())]
    return tuple(terms[index] for index in kept)
