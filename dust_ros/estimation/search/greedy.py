"""Adds terms to a regression one at a time, by forward orthogonal least squares.

The model so far is an orthonormal basis ``Q`` of its regressors, with the residuals ``E``. A candidate whose part
outside ``Q`` is the unit vector ``q`` lowers the log-determinant of ``E'E`` by its gain::

    -log(1 - q'E inv(E'E) E'q)

The candidate with the largest gain is added if it passes three tests.

1. Its gain is above ``(n log T + 2 log candidates) / T``: the penalty of the Bayesian criterion, and what chance gives
   the best of so many candidates.
2. A score test with White's heteroscedasticity-consistent covariance agrees.
3. It also helps on stretches that it was not fitted to, in a blocked cross-validation.
"""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from dust_ros.arrays import TINY, Array
from dust_ros.errors import DataError
from dust_ros.estimation.model import floored
from dust_ros.estimation.regression import Regression
from dust_ros.estimation.search.candidates import is_wanted
from dust_ros.estimation.search.criterion import RANK_TOLERANCE, least_error, misfit
from dust_ros.project.wanted_terms import WantedTerm
from dust_ros.terms import Term

ROWS_PER_COEFFICIENT = 6
"""No term is added that would leave fewer rows than this for each coefficient of a state."""
OWN_SHARE = 1e-4
"""A term of which less than this share is new to the model adds nothing but rounding error."""
FOLDS = 5
"""More folds would leave each fit more of the data, and take longer."""
STRETCHES = 20
"""The data are cut into so many stretches, which are dealt out to the folds, so that each fold sees most regions."""
ROBUST_SHARE = 0.7
"""A term must also reach this share of the threshold in a test that allows for noise of uneven size."""
MOST_REJECTIONS = 6
"""The search ends when so many of the best candidates in a row fail on held-out stretches."""
SINE_PREFERENCE = 1.03
"""Over a small range a cube fits like a sine. The sine is then taken, since it is right further out."""
FIRST_DELAYS = 2
"""Each candidate is tried up to so many steps back, and a product one less. Once chosen, it is tried at every lag."""
GRID_WIDTHS = (0.6, 0.15, 0.04)
"""A level is refined on a grid of each of these half-widths in turn. Each spans about the spacing of the last."""
GRID_POINTS = np.array([0, -1, -0.5, 0.5, 1])
"""The present level comes first, so that it wins a tie."""
LEVEL_GRIDS: dict[str, Callable[[float, Array, Array], Array]] = {
    "clip": lambda level, steps, v: level * np.exp(steps),  # a width, which must stay positive
    "hinge": lambda level, steps, v: level + steps * v.std() / 2,  # a place, of either sign
}
"""The functions whose level is refined, each with the levels that a grid's steps give, for the argument's values."""
_UNAVAILABLE = -1.0
"""The gain of a candidate that is in the model, or has been tried."""
_MOST_EXPLAINED = 0.999
"""Keeps a gain finite where single precision says that a term explains everything."""
_CANCELLATION = 1e-4
"""A squared length that falls to this share of itself in one update is the rounding error of single precision."""
_CONSTANT_SHARE = 1e-9
"""A column that varies by less than this share of the largest value is a constant, but for rounding."""
_SCORE_RIDGE = 1e-3
"""This share of its trace keeps the score's covariance invertible, where a state has no noise."""
_FOLD_RIDGE = 1e-6
"""Makes a fit without a fold possible, where only that fold excites a regressor."""


class _Pool:
    """The candidates, with what is needed to rank them all by one matrix product.

    Each has a row of its values at unit length, less their part in the basis at the time that it joined. Single
    precision is enough to rank them. The rows are kept in the blocks in which they joined, so that none is copied.

    Attributes:
        terms: The candidates.
        unexplained: Each row's squared length outside the present basis; zero once the candidate has been tried.
    """

    def __init__(self, data: Regression) -> None:
        self._data = data
        self.terms: list[Term] = []
        self._blocks = [np.zeros((0, len(data)), dtype=np.float32)]
        self._preference = np.zeros(0)
        self.unexplained = np.zeros(0)

    def add(self, terms: Sequence[Term], basis: Array) -> None:
        """Add those terms whose readings the lags hold."""
        lags = self._data.lags
        terms = [term for term in terms if lags.covering(term.lags(self._data.inputs)) == lags]
        columns = self._unit_columns(terms)
        Q = basis.astype(np.float32)
        columns -= (columns @ Q) @ Q.T
        unexplained = np.einsum("ij,ij->i", columns, columns).astype(float)
        self._blocks.append(columns)
        is_sine = [term.factors[0].function == "sin" for term in terms]
        self._preference = np.r_[self._preference, np.where(is_sine, SINE_PREFERENCE, 1.0)]
        self.unexplained = np.r_[self.unexplained, unexplained]
        self.terms += terms

    def project_out(self, direction: Array) -> None:
        """Take note that a unit vector has joined the basis.

        The columns need no change, since the residuals that they are multiplied by have no part in that direction.
        """
        before = self.unexplained
        overlaps = self._overlaps(direction).astype(float)
        self.unexplained = before - overlaps**2
        self.unexplained[self.unexplained < _CANCELLATION * before] = 0.0

    def gains(self, whitened_residuals: Array) -> Array:
        """The gain of each candidate, from residuals with ``E'E = I``."""
        overlaps = self._overlaps(whitened_residuals)
        is_available = self.unexplained > OWN_SHARE**2
        explained_shares = np.sum(overlaps**2, axis=1) / np.where(is_available, self.unexplained, 1.0)
        gains = -np.log1p(-np.minimum(explained_shares, _MOST_EXPLAINED))
        return np.where(is_available, gains * self._preference, _UNAVAILABLE)

    def _overlaps(self, vectors: Array) -> Array:
        """The product of each candidate's row with one vector ``(T,)`` or several ``(T, n)``."""
        vectors = vectors.astype(np.float32)
        return np.concatenate([block @ vectors for block in self._blocks])

    def _unit_columns(self, terms: Sequence[Term]) -> Array:
        history = self._data.history
        # Many products share each factor, which is evaluated only once.
        shared = {factor for term in terms if len(term.factors) == 2 for factor in term.factors}
        values_of = {factor: factor.evaluate(history) for factor in shared}
        columns = np.empty((len(terms), len(self._data)), dtype=np.float32)
        for row, term in zip(columns, terms, strict=True):
            if len(term.factors) == 2:
                values = values_of[term.factors[0]] * values_of[term.factors[1]]
            else:
                values = term.evaluate(history)
            if self._data.offset:  # the model has a constant, and a large one here would use up the precision
                values = values - values[0]
            length = max(np.sqrt(values @ values), TINY)
            np.multiply(values, 1 / length, out=row, casting="same_kind")
        return columns


class TermSearch:
    """Forward selection of terms on the rows of one regression.

    Args:
        data: The rows, without terms.
        candidates: The terms to choose from, each at the present step. They are tried at earlier steps too.

    Attributes:
        terms: The terms chosen so far.
        threshold: The gain that a term must exceed.
    """

    def __init__(self, data: Regression, candidates: Sequence[Term]) -> None:
        T = len(data)
        # Terms read whole columns, which is quicker if each is contiguous.
        self._data = dataclasses.replace(data, regressors=np.asfortranarray(data.regressors))
        self._fold_of_row = np.arange(T) * STRETCHES // T % FOLDS
        self._linear_basis = _orthonormal(data.regressors)
        self.terms: list[Term] = []
        self._misfit_held_out: float | None = None  # that of the present terms, once it is known
        self._refit()
        self._pool = _Pool(self._data)
        delayed = [term.at_delay(delay) for term in candidates for delay in self._first_delays(term)]
        self._pool.add(delayed, self._basis)
        self.threshold = (data.states * np.log(T) + 2 * np.log(max(len(self._pool.terms), 1))) / T

    def require(self, wanted: WantedTerm) -> None:
        """Add the best term of a kind that the user asked for, however little it explains.

        Args:
            wanted: An entry of ``model.terms``.

        Raises:
            DataError: If no such term differs from what the model has already.
        """
        if any(is_wanted(term, wanted) for term in self.terms):
            return
        is_of_the_kind = [is_wanted(term, wanted) for term in self._pool.terms]
        gains = np.where(is_of_the_kind, self._pool.gains(self._whitened_residuals()), _UNAVAILABLE)
        if gains.max(initial=_UNAVAILABLE) < 0:
            raise DataError(
                f"model.terms asks for {wanted.text}, but the data cannot tell it from the rest of the model. "
                "Record over a wider range of its signals, or take it out."
            )
        self._accept(self._with_best_level(self._pool.terms[int(gains.argmax())]))
        self._misfit_held_out = None

    def grow(self, most: int) -> None:
        """Add terms, up to ``most`` in all, for as long as they pass the tests."""
        most = min(most, len(self._data) // ROWS_PER_COEFFICIENT - self._data.regressor_count)
        rejections = 0
        while self._pool.terms and len(self.terms) < most and rejections < MOST_REJECTIONS:
            if not rejections:  # otherwise the residuals are still the same
                gains = self._pool.gains(self._whitened_residuals())
            best = int(gains.argmax())
            if gains[best] < self.threshold:
                break
            self._pool.unexplained[best] = 0.0  # whatever becomes of it, it is tried only once
            gains[best] = _UNAVAILABLE
            term = self._with_best_level(self._pool.terms[best])
            if self._passes_tests(term):
                self._accept(term)
                rejections = 0
            else:
                rejections += 1

    def retune(self) -> None:
        """Refine each term's level again, now that the later terms are in. No term can be added after this."""
        chosen = list(self.terms)
        for index, term in enumerate(chosen):
            if term.factors[0].function in LEVEL_GRIDS:
                self.terms = chosen[:index] + chosen[index + 1 :]
                self._refit()
                chosen[index] = self._with_best_level(term)
        self.terms = chosen

    def _first_delays(self, term: Term) -> range:
        if len(term.factors) > 1:
            return range(FIRST_DELAYS)
        if all(reading.signal < self._data.inputs for reading in term.readings):  # a dead time delays a dead band
            return range(max(FIRST_DELAYS, self._data.lags.inputs) + 1)
        return range(FIRST_DELAYS + 1)

    def _refit(self) -> None:
        """Compute the basis and the residuals anew, for the present terms."""
        self._basis = self._linear_basis
        if self.terms:
            columns = np.array([term.evaluate(self._data.history) for term in self.terms])
            self._basis = np.hstack([self._basis, _orthonormal(self._new_directions(columns).T)])
        self._residuals = self._data.successors - self._basis @ (self._basis.T @ self._data.successors)
        self._misfit_held_out = None

    def _accept(self, term: Term) -> None:
        direction = self._new_direction(term)
        is_new_kind = all(term.at_delay(0) != other.at_delay(0) for other in self.terms)
        self.terms.append(term)
        self._basis = np.column_stack([self._basis, direction])
        self._residuals = self._residuals_with(direction)
        self._pool.project_out(direction)
        if is_new_kind:
            self._pool.add([term.at_delay(delay) for delay in range(max(self._data.lags) + 1)], self._basis)

    def _whitened_residuals(self) -> Array:
        """The residuals, mixed so that ``E'E`` is about the identity, ``(T, n)``."""
        T = len(self._data)
        covariance = floored(self._residuals.T @ self._residuals / T, least_error(self._data))
        return np.linalg.solve(np.linalg.cholesky(T * covariance), self._residuals.T).T

    def _residuals_with(self, direction: Array) -> Array:
        """The residuals if a unit vector outside the basis joined it."""
        return self._residuals - np.outer(direction, direction @ self._residuals)

    def _new_direction(self, term: Term) -> Array:
        """The ``q`` of one term, ``(T,)``."""
        return self._new_directions(term.evaluate(self._data.history)[None])[0]

    def _new_directions(self, columns: Array) -> Array:
        """The part of each row of ``columns`` outside the basis, at unit length; zero if there is none."""
        centred_lengths = np.sqrt(len(self._data)) * columns.std(axis=1, keepdims=True)
        sizes = centred_lengths + _CONSTANT_SHARE * np.abs(columns).max()
        outside = columns - (columns @ self._basis) @ self._basis.T
        lengths = np.linalg.norm(outside, axis=1, keepdims=True)
        return np.where(lengths > OWN_SHARE * sizes, outside / np.maximum(lengths, TINY), 0.0)

    def _with_best_level(self, term: Term) -> Term:
        """The term at the level that explains most, if it has a level to refine."""
        factor = term.factors[0]
        if factor.function not in LEVEL_GRIDS:
            return term
        v = factor.argument(self._data.history)
        residuals = self._whitened_residuals()
        for width in GRID_WIDTHS:
            levels = LEVEL_GRIDS[factor.function](factor.level, width * GRID_POINTS, v)
            options = [dataclasses.replace(factor, level=float(level)) for level in levels]
            overlaps = self._new_directions(np.array([option.apply(v) for option in options])) @ residuals
            factor = options[int(np.sum(overlaps**2, axis=1).argmax())]
        return Term((factor,))

    def _passes_tests(self, term: Term) -> bool:
        """The three tests of the module's docstring."""
        data = self._data
        direction = self._new_direction(term)
        residuals = self._residuals_with(direction)
        gain = misfit(self._residuals.T @ self._residuals, data) - misfit(residuals.T @ residuals, data)
        if gain <= self.threshold:
            return False
        if self._robust_score(direction) <= ROBUST_SHARE * self.threshold * len(data):
            return False
        if self._misfit_held_out is None:
            self._misfit_held_out = self._held_out_misfit(self._basis, self._residuals)
        after = self._held_out_misfit(np.column_stack([self._basis, direction]), residuals)
        if after >= self._misfit_held_out:
            return False
        self._misfit_held_out = after  # since the term is now accepted
        return True

    def _robust_score(self, direction: Array) -> float:
        """``g' inv(sum_t g_t g_t') g``, where ``g`` is the sum of ``g_t = q_t e_t`` over the rows.

        Where the noise is larger in places, a term can fit it there by chance. This statistic is not fooled by that.
        """
        scores = direction[:, None] * self._whitened_residuals()
        total = scores.sum(axis=0)
        covariance = scores.T @ scores
        ridge = _SCORE_RIDGE * np.trace(covariance) * np.eye(len(total))
        return float(total @ np.linalg.solve(covariance + ridge, total))

    def _held_out_misfit(self, basis: Array, residuals: Array) -> float:
        """A fit without a fold misses its rows by ``E + Q inv(I - Q'Q) Q'E``, with ``Q`` and ``E`` of those rows."""
        n = self._data.states
        scatter = np.zeros((n, n))
        for fold in range(FOLDS):
            Q = basis[self._fold_of_row == fold]
            E = residuals[self._fold_of_row == fold]
            gram_of_others = (1 + _FOLD_RIDGE) * np.eye(Q.shape[1]) - Q.T @ Q
            errors = E + Q @ np.linalg.solve(gram_of_others, Q.T @ E)
            scatter += errors.T @ errors
        return misfit(scatter, self._data)


def _orthonormal(columns: Array) -> Array:
    """An orthonormal basis of the columns' span, which may have fewer dimensions than there are columns."""
    scaled = columns / np.maximum(np.linalg.norm(columns, axis=0), TINY)
    _, values, right = np.linalg.svd(np.linalg.qr(scaled, mode="r"))
    kept = values > RANK_TOLERANCE * values[0]
    return scaled @ (right[: len(values)][kept].T / values[kept])
