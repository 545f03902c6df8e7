"""Adds terms to a regression one at a time, by orthogonal least squares, and takes needless ones out again."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from dust_ros.arrays import Array
from dust_ros.errors import DataError
from dust_ros.estimation.model import floored
from dust_ros.estimation.regression import Regression
from dust_ros.estimation.search.candidates import is_wanted
from dust_ros.estimation.search.criterion import least_error, misfit
from dust_ros.project.wanted_terms import WantedTerm
from dust_ros.terms import Factor, Term

ROWS_PER_COEFFICIENT = 6
"""No term is added that would leave fewer rows than this for each coefficient of a state."""
OWN_SHARE = 1e-4
"""A term of which less than this share is new to the model adds nothing but rounding error."""
FOLDS = 5
STRETCHES = 20
"""The data are cut into so many stretches, which are dealt out to the folds, so that each fold sees most regions."""
HELD_OUT_SHARE = 0.4
"""A term must gain at least this share of its gain in the fit on stretches that it was not fitted to."""
ROBUST_SHARE = 0.7
"""A term must also reach this share of the threshold in a test that allows for noise of uneven size."""
MOST_REJECTIONS = 6
"""The search ends when so many of the best candidates in a row fail on held-out stretches."""
SINE_PREFERENCE = 1.03
"""Over a small range a cube fits like a sine. The sine is then taken, since it is right further out."""
FIRST_DELAYS = 2
"""Each candidate is tried up to so many steps back. One that is chosen is then tried at every lag."""


class TermSearch:
    """Forward selection of terms on the rows of one regression.

    The model so far is an orthonormal basis ``Q`` of its regressors, with the residuals ``E``. A candidate whose part
    outside ``Q`` is the unit vector ``q`` lowers the log-determinant of ``E'E`` by ``-log(1 - q'E inv(E'E) E'q)``.

    Attributes:
        terms: The terms chosen so far.
        threshold: The gain that chance would give the best of all candidates, ``(n log T + 2 log candidates) / T``.
    """

    def __init__(self, data: Regression, candidates: Sequence[Term]) -> None:
        self._data = dataclasses.replace(data, regressors=np.asfortranarray(data.regressors))
        self.terms: list[Term] = []
        self._linear_basis = _orthonormal(data.regressors)
        self._fold = np.arange(len(data)) * STRETCHES // len(data) % FOLDS
        self._refit()
        self._pool: list[Term] = []
        self._columns = np.zeros((0, len(data)), dtype=np.float32)  # a row for each candidate, outside Q
        self._offer([term.at_delay(delay) for term in candidates for delay in self._first_delays(term)])
        self.threshold = (data.states * np.log(len(data)) + 2 * np.log(max(len(self._pool), 1))) / len(data)

    def require(self, wanted: WantedTerm) -> None:
        """Add the best term of a kind that the user asked for, however little it explains.

        Raises:
            DataError: If no such term differs from what the model has already.
        """
        if any(is_wanted(term, wanted) for term in self.terms):
            return
        gains = np.where([is_wanted(term, wanted) for term in self._pool], self._gains(), -1.0)
        if gains.max(initial=-1.0) < 0:
            raise DataError(
                f"model.terms asks for {wanted.text}, but the data cannot tell it from the rest of the model. "
                "Record over a wider range of its signals, or take it out."
            )
        self._accept(self._tuned(self._pool[int(gains.argmax())]))

    def grow(self, most: int) -> None:
        """Add terms, up to ``most`` in all, for as long as they help on held-out stretches too."""
        most = min(most, len(self._data) // ROWS_PER_COEFFICIENT - self._data.regressors.shape[1])
        rejections = 0
        while self._pool and len(self.terms) < most and rejections < MOST_REJECTIONS:
            gains = self._gains()
            best = int(gains.argmax())
            if gains[best] < self.threshold:
                break
            term = self._tuned(self._pool[best])
            self._unexplained[best] = 0.0  # whatever becomes of it, it is tried only once
            if self._helps_on_held_out(term):
                self._accept(term)
                rejections = 0
            else:
                rejections += 1

    def retune(self) -> None:
        """Set the level of each clip and hinge again, now that the later terms are in. Ends the search."""
        for index, term in enumerate(chosen := list(self.terms)):
            if term.factors[0].function in ("clip", "hinge"):
                self.terms = chosen[:index] + chosen[index + 1 :]
                self._refit()
                chosen[index] = self._tuned(term)
        self.terms = chosen

    def _first_delays(self, term: Term) -> range:
        if len(term.factors) > 1:
            return range(FIRST_DELAYS)
        of_commands = all(reading.signal < self._data.inputs for reading in term.readings)
        return range(max(FIRST_DELAYS, self._data.lags.inputs * of_commands) + 1)  # a dead time delays a dead band

    def _refit(self) -> None:
        self._basis = self._linear_basis
        if self.terms:
            columns = np.array([term.evaluate(self._data.history) for term in self.terms])
            self._basis = np.hstack([self._basis, _orthonormal(self._directions(columns).T)])
        self._residuals = self._data.successors - self._basis @ (self._basis.T @ self._data.successors)

    def _offer(self, terms: Sequence[Term]) -> None:
        """Add to the pool those terms whose readings the lags hold."""
        data = self._data
        terms = [term for term in terms if data.lags.covering(term.lags(data.inputs)) == data.lags]
        columns = np.empty((len(terms), len(data)), dtype=np.float32)  # single precision is enough to rank them
        known: dict[Factor, Array] = {}
        for row, term in zip(columns, terms, strict=True):
            for factor in term.factors if len(term.factors) > 1 else ():
                if factor not in known:
                    known[factor] = factor.apply(factor.argument(data.history))
            values = (
                known[term.factors[0]] * known[term.factors[1]] if term.factors[1:] else term.evaluate(data.history)
            )
            if data.offset:
                values = values - values[0]
            np.multiply(values, 1 / max(np.sqrt(values @ values), 1e-150), out=row, casting="same_kind")
        basis = self._basis.astype(np.float32)
        columns -= (columns @ basis) @ basis.T
        unexplained = np.einsum("ij,ij->i", columns, columns).astype(float)
        if self._pool:
            columns = np.vstack([self._columns, columns])
            unexplained = np.r_[self._unexplained, unexplained]
        self._pool += terms
        self._columns = columns
        self._unexplained: Array = unexplained  # each row's squared length outside Q, as Q grows

    def _whitened_residuals(self) -> Array:
        scatter = self._residuals.T @ self._residuals
        covariance = floored(scatter / len(self._data), least_error(self._data))
        return np.linalg.solve(np.linalg.cholesky(len(self._data) * covariance), self._residuals.T).T

    def _gains(self) -> Array:
        """The gain of each candidate in the pool; -1 for one that is in the model, or has been tried."""
        overlaps = self._columns @ self._whitened_residuals().astype(np.float32)
        fresh = self._unexplained > OWN_SHARE**2
        shares = np.sum(overlaps**2, axis=1) / np.where(fresh, self._unexplained, 1.0)
        gains = -np.log1p(-np.minimum(shares, 0.999))
        gains[[term.factors[0].function == "sin" for term in self._pool]] *= SINE_PREFERENCE
        return np.where(fresh, gains, -1.0)

    def _directions(self, columns: Array) -> Array:
        """The part of each row of ``columns`` outside the model, at unit length; zero if there is none."""
        sizes = np.sqrt(len(self._data)) * columns.std(axis=1, keepdims=True) + 1e-9 * np.abs(columns).max()
        columns = columns - (columns @ self._basis) @ self._basis.T
        lengths = np.linalg.norm(columns, axis=1, keepdims=True)
        return np.where(lengths > OWN_SHARE * sizes, columns / np.maximum(lengths, 1e-150), 0.0)

    def _tuned(self, term: Term) -> Term:
        """A clip or a hinge at the level that explains most, by a grid that narrows twice."""
        factor = term.factors[0]
        if factor.function not in ("clip", "hinge"):
            return term
        v = factor.argument(self._data.history)
        residuals = self._whitened_residuals()
        for width in (0.6, 0.15, 0.04):
            steps = width * np.array([0, -1, -0.5, 0.5, 1])
            levels = factor.level * np.exp(steps) if factor.function == "clip" else factor.level + steps * v.std() / 2
            options = [dataclasses.replace(factor, level=float(level)) for level in levels]
            overlaps = self._directions(np.array([option.apply(v) for option in options])) @ residuals
            factor = options[int(np.sum(overlaps**2, axis=1).argmax())]
        return Term((factor,))

    def _helps_on_held_out(self, term: Term) -> bool:
        direction = self._directions(term.evaluate(self._data.history)[None])[0]
        residuals = self._residuals - np.outer(direction, direction @ self._residuals)
        gain = misfit(self._residuals.T @ self._residuals, self._data) - misfit(residuals.T @ residuals, self._data)
        if gain <= self.threshold or self._robust_score(direction) <= ROBUST_SHARE * self.threshold * len(direction):
            return False
        before = self._held_out_misfit(self._basis, self._residuals)
        after = self._held_out_misfit(np.column_stack([self._basis, direction]), residuals)
        return before - after > HELD_OUT_SHARE * gain

    def _robust_score(self, direction: Array) -> float:
        """White's score statistic. Where the noise is larger in places, a term can fit it there by chance."""
        products = direction[:, None] * self._whitened_residuals()
        total = products.sum(axis=0)
        spread = products.T @ products
        return float(total @ np.linalg.solve(spread + 1e-3 * np.trace(spread) * np.eye(len(total)), total))

    def _held_out_misfit(self, basis: Array, residuals: Array) -> float:
        """A fit without the rows f misses them by ``E_f + Q_f inv(I - Q_f'Q_f) Q_f'E_f``."""
        scatter = np.zeros((self._data.states,) * 2)
        for fold in range(FOLDS):
            Q = basis[self._fold == fold]
            E = residuals[self._fold == fold]
            others = (1 + 1e-6) * np.eye(Q.shape[1]) - Q.T @ Q  # the ridge is for what only this fold excites
            missed = E + Q @ np.linalg.solve(others, Q.T @ E)
            scatter += missed.T @ missed
        return misfit(scatter, self._data)

    def _accept(self, term: Term) -> None:
        direction = self._directions(term.evaluate(self._data.history)[None])[0]
        is_new_kind = all(term.at_delay(0) != other.at_delay(0) for other in self.terms)
        self.terms.append(term)
        self._basis = np.column_stack([self._basis, direction])
        self._residuals = self._residuals - np.outer(direction, direction @ self._residuals)
        before = self._unexplained
        self._unexplained = before - (self._columns @ direction.astype(np.float32)).astype(float) ** 2
        self._unexplained[self._unexplained < 1e-4 * before] = 0.0  # what is left of those is rounding
        if is_new_kind:
            self._offer([term.at_delay(delay) for delay in range(max(self._data.lags) + 1)])


def _orthonormal(columns: Array) -> Array:
    """A basis of the columns' span. Deep lags may well be collinear."""
    scaled = columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-150)
    _, values, right = np.linalg.svd(np.linalg.qr(scaled, mode="r"))
    kept = values > 1e-10 * values[0]
    return scaled @ (right[: len(values)][kept].T / values[kept])
