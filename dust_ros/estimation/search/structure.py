"""The search as a whole: lags, then terms, then the lags again, since lags otherwise stand in for terms."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from dust_ros.estimation.checks import FALSE_ALARM
from dust_ros.estimation.lags import supported_lags
from dust_ros.estimation.model import Model
from dust_ros.estimation.regression import Regression, build_regression
from dust_ros.estimation.search.candidates import candidate_terms
from dust_ros.estimation.search.criterion import best_lags, fit_structure, is_noise_free
from dust_ros.estimation.search.greedy import TermSearch
from dust_ros.estimation.search.pruning import pruned
from dust_ros.project import Project
from dust_ros.project.design_settings import MAX_STACKED_STATES
from dust_ros.recordings.episode import Episode
from dust_ros.system import Lags
from dust_ros.terms import Term

DEEPEST = Lags(11, 12)
"""The most lags that are tried. Deeper ones would filter a noisy sensor better, and slow every later stage."""
FEW_SIGNALS = 3
DEEPEST_FOR_FEW_SIGNALS = Lags(16, 16)
"""With no more states and inputs together than ``FEW_SIGNALS``, deep lags cost little."""
SEARCH_ROWS = 8000
"""Terms are chosen on at most so many rows, spread over the data. A term that needs more to show is too small."""
SEARCH_BLOCK = 50
"""Those rows are taken in blocks of so many, since a state's roughness needs successive rows."""
TERMS_FOR_ANY_ROBOT = 10
TERMS_PER_STATE = 6
"""These two bound the number of terms, each of which slows the search and every simulation."""
SHALLOW_TERMS = 6
"""How many terms may try to do without any lag. A robot that needs more has a state that is not measured."""
_LEAST_NEW_CONSTANT = 1e-9
"""Stands for the squared length of a constant that the regressors hold already, which is zero."""


@dataclass(frozen=True)
class _Structure:
    """Lags and terms, with their information criterion, for which lower is better."""

    lags: Lags
    terms: tuple[Term, ...]
    score: float


def choose_full_model(episodes: Sequence[Episode], project: Project) -> Model:
    """The model that predicts best for its size, whatever the project allows the law.

    Residuals cannot stand in for missing dynamics, so fixed lags and ``terms: none`` do not bind it. Nor does
    ``offset: false``, if the data contradict it.

    Args:
        episodes: The data, with outliers set aside.
        project: For the meaning of the signals, and the terms that the model must include.

    Returns:
        The model, fitted to all rows that its lags leave.

    Raises:
        DataError: If the data cannot determine a term that the project asks for.
    """
    deepest = _deepest_lags(episodes)
    if not project.model.offset:
        model = _best_model(episodes, project, Lags(), deepest, offset=False, with_terms=True)
        if not _needs_offset(model):
            return model
    return _best_model(episodes, project, Lags(), deepest, offset=True, with_terms=True)


def choose_design_model(episodes: Sequence[Episode], project: Project, full_model: Model) -> Model:
    """The best model that the project's ``model`` section allows.

    Args:
        episodes: The data, with outliers set aside.
        project: Its ``model`` section may fix the lags, and forbid terms or the offset.
        full_model: The result of :func:`choose_full_model`.

    Returns:
        The model. Usually that is the full model itself.

    Raises:
        DataError: If the data cannot determine a term that the project asks for.
    """
    settings = project.model
    least = project.least_lags
    most = _most_design_lags(episodes, project, full_model)
    allows_terms = settings.terms is not None
    has_too_many_lags = most.covering(full_model.lags) != most
    has_forbidden_terms = bool(full_model.terms) and not allows_terms
    if has_too_many_lags or has_forbidden_terms:
        return _best_model(episodes, project, least, most, offset=settings.offset, with_terms=allows_terms)
    lags = least.covering(full_model.lags)
    if lags == full_model.lags and settings.offset == full_model.data.offset:
        return full_model
    return fit_structure(build_regression(episodes, lags, settings.offset).with_terms(full_model.terms))


def _deepest_lags(episodes: Sequence[Episode]) -> Lags:
    """The most lags that the data and the limit on the stacked state allow."""
    n = episodes[0].states.shape[1]
    m = episodes[0].inputs.shape[1]
    lags = DEEPEST_FOR_FEW_SIGNALS if n + m <= FEW_SIGNALS else DEEPEST
    while lags.size(n, m) > MAX_STACKED_STATES:
        lags = Lags(max(lags.states - 1, 0), lags.inputs - 1)
    return supported_lags(episodes, lags)


def _most_design_lags(episodes: Sequence[Episode], project: Project, full_model: Model) -> Lags:
    """The most lags that the project allows the law."""
    least = project.least_lags
    deepest = _deepest_lags(episodes).covering(least, full_model.lags)
    most = Lags(
        deepest.states if project.model.state_lags is None else least.states,
        deepest.inputs if project.model.input_lags is None else least.inputs,
    )
    while most.size(full_model.data.states, full_model.data.inputs) > MAX_STACKED_STATES:
        most = Lags(most.states - 1, most.inputs - 1).covering(least)
    return most


def _best_model(
    episodes: Sequence[Episode], project: Project, least: Lags, most: Lags, *, offset: bool, with_terms: bool
) -> Model:
    """Compare structures with lags from ``least`` to ``most`` on the same rows, and fit the best."""
    widest = build_regression(episodes, most, offset)
    linear_lags, score = best_lags(widest, least, most)
    options = [_Structure(linear_lags, (), score)]
    if with_terms:
        nonlinear = _structures_with_terms(widest, project, linear_lags, least)
        must_have_terms = bool(project.model.terms)
        options = nonlinear if must_have_terms else options + nonlinear
    best = min(options, key=lambda structure: structure.score)
    return fit_structure(build_regression(episodes, best.lags, offset).with_terms(best.terms))


def _structures_with_terms(widest: Regression, project: Project, linear_lags: Lags, least: Lags) -> list[_Structure]:
    """Search for terms beside the best linear model's lags, and then beside the fewest."""
    # A term may reach a step further back than a linear model needs to.
    lags = linear_lags.covering(Lags(1, 1))
    lags = Lags(min(lags.states, widest.lags.states), min(lags.inputs, widest.lags.inputs))
    most_terms = TERMS_FOR_ANY_ROBOT + TERMS_PER_STATE * widest.states
    deep = _search_terms(widest, project, lags, least, most_terms)
    shallow = None
    # Lags can hide a term altogether where there is no noise.
    if linear_lags != least and (deep is not None or is_noise_free(widest)):
        shallow = _search_terms(widest, project, least, least, SHALLOW_TERMS)
    return [structure for structure in (deep, shallow) if structure is not None]


def _search_terms(widest: Regression, project: Project, lags: Lags, least: Lags, most_terms: int) -> _Structure | None:
    """Terms for a model with ``lags``, and the lags from ``least`` up that suit those terms. None if no term helps."""
    data = _thinned(widest).with_lags(lags)
    wanted_terms = project.model.terms or ()
    search = TermSearch(data, candidate_terms(data, project))
    for wanted in wanted_terms:
        search.require(wanted)
    search.grow(most_terms)
    if not search.terms:
        return None
    search.retune()
    terms = pruned(data.with_terms(search.terms), wanted_terms, search.threshold)

    needed = least.covering(*(term.lags(data.inputs) for term in terms))
    suited_lags, score = best_lags(widest.with_terms(terms), needed, widest.lags)
    # A term was the best of many candidates, so it also pays half the search's threshold, scaled to all the rows.
    search_penalty = len(terms) * search.threshold * len(data) / len(widest) / 2
    return _Structure(suited_lags, terms, score + search_penalty)


def _thinned(data: Regression) -> Regression:
    """Evenly spaced blocks of the rows, about ``SEARCH_ROWS`` at most."""
    rows = np.arange(len(data))
    block = rows // SEARCH_BLOCK
    stride = math.ceil(len(data) / SEARCH_ROWS)
    return data.select(rows[block % stride == 0])


def _needs_offset(model: Model) -> bool:
    """The score test for a constant: whether one would explain more of the residuals than chance does."""
    constant = 1 - model.basis @ model.basis.sum(axis=0)  # the part of a column of ones that the regressors lack
    overlaps = model.whitener @ model.residuals.T @ constant
    statistic = np.sum(overlaps**2) / max(constant @ constant, _LEAST_NEW_CONSTANT)
    return bool(statistic > chdtri(len(model.coefficients), FALSE_ALARM))
