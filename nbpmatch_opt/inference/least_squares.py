"""Least squares in one or two stages on columns with set means removed, with errors clustered by set."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from ..arrays import Floats
from .statistic import Sets

STANDARD_ERRORS = ("CR1", "CR2", "CR3")

_COLLINEAR = 1e-9  # of a column's length: if less lies outside the others' span, it is rounding
# A set whose leverage is this close to 1 is fitted exactly in some direction, and has no residual there.
_EXACT_FIT = 1e-10
_AT_ONCE = 50_000  # units, which limits the memory of the correction for leverage
_SINGULAR = 1e-14  # for columns of length 1: only rounding is left, so a weak instrument still passes


def independent_columns(
    columns: Sequence[Floats] | Floats, prepare: Callable[[Floats], Floats] = np.asarray
) -> tuple[list[int], Floats]:
    """The places of the vectors that earlier ones do not determine, and an orthonormal basis for them.

    `prepare` is applied to one at a time, so that a large table is not held twice.
    """
    kept: list[int] = []
    n_rows = columns.shape[1] if isinstance(columns, np.ndarray) else len(columns[0])
    basis = np.empty((n_rows, len(columns)), order="F")
    for k, column in enumerate(columns):
        direction = remainder(prepare(column), basis[:, : len(kept)])
        if direction is not None:
            basis[:, len(kept)] = direction
            kept.append(k)
    return kept, basis[:, : len(kept)]


def centered(values: Floats) -> Floats:
    # Measuring from the first unit first leaves exact zeros in a constant column.
    shifted = values - values[0]
    return shifted - shifted.mean()


def fitted(targets: Sequence[Floats], terms: Sequence[Floats]) -> Floats:
    """A row for each target: its least-squares fit on the terms, measured from its mean."""
    basis = independent_columns(terms, centered)[1]
    return np.array([basis @ (centered(target) @ basis) for target in targets])


def remainder(column: Floats, basis: Floats) -> Floats | None:
    """The direction of the part of a column outside the basis, if there is such a part."""
    rest = column - basis @ (basis.T @ column)
    rest -= basis @ (basis.T @ rest)  # A second pass removes what rounding left of the first.
    length = np.linalg.norm(rest)
    return rest / length if length > _COLLINEAR * np.linalg.norm(column) else None


class ClusteredFit:
    """With the regressors as their own instruments, this is ordinary least squares.

    With H a set's block of the instruments' hat matrix, CR2 multiplies the set's residuals by
    (I - H)^(-1/2) (Bell and McCaffrey, 2002), and CR3 by (I - H)^(-1).
    """

    def __init__(self, sets: Sets, outcome: Floats, regressors: Floats, instruments: Floats) -> None:
        lengths = np.linalg.norm(regressors, axis=0)
        self._sets, self._basis = sets, np.linalg.qr(instruments)[0]
        projected = self._basis.T @ regressors / lengths
        if np.linalg.matrix_rank(projected, tol=_SINGULAR) < len(lengths):
            raise np.linalg.LinAlgError
        # Row i is how much unit i's outcome moves each estimate.
        self._influence = self._basis @ (np.linalg.inv(projected).T / lengths)
        self.estimates = outcome @ self._influence
        self._residuals = outcome - regressors @ self.estimates

    def covariance(self, kind: str) -> Floats:
        by_set = self._sets.sums(self._corrected_influence(kind) * self._residuals[:, None])
        return by_set.T @ by_set

    def first_term_of(self, outcomes: Floats, kind: str) -> tuple[Floats, Floats]:
        """In ordinary least squares, the first term's estimate for each outcome, and their covariance."""
        residuals = outcomes - self._basis @ (self._basis.T @ outcomes)
        by_set = self._sets.sums(self._corrected_influence(kind)[:, :1] * residuals)
        return self._influence[:, 0] @ outcomes, by_set.T @ by_set

    def _corrected_influence(self, kind: str) -> Floats:
        if kind == "CR1":
            n, k = self._influence.shape
            g = len(self._sets)
            return self._influence * math.sqrt(g / (g - 1) * (n - 1) / (n - k))
        return self._cr2_influence if kind == "CR2" else self._inflated_influence(power=1.0)

    def satterthwaite(self, contrast: Floats) -> float:
        """Degrees of freedom of a contrast's CR2 variance, were the errors independent and alike.

        The variance is then a quadratic form with the eigenvalues of P = diag(own) - shared sharedᵀ, a row
        and column for each set. The answer is trace(P)² / trace(P²), found without forming P.
        """
        from scipy.sparse import csr_array

        influence = self._cr2_influence @ contrast
        own = self._sets.sums(influence**2)
        n = len(influence)
        shared = csr_array((influence, np.arange(n), np.r_[self._sets.starts, n])) @ self._basis
        overlap = np.sum(shared**2, axis=1)
        squares = np.sum(own**2 - 2 * own * overlap) + np.sum((shared.T @ shared) ** 2)
        return max(1.0, float(np.sum(own - overlap) ** 2 / squares)) if squares > 0 else 1.0

    @cached_property
    def _cr2_influence(self) -> Floats:
        return self._inflated_influence(power=0.5)

    def _inflated_influence(self, power: float) -> Floats:
        """Each set's rows times (I - H)^(-power), from the singular values of its rows of the basis."""
        inflated = self._influence.copy()
        of_one_size = self._sets.members_by_size()
        for members in (
            part for each in of_one_size for part in np.array_split(each, 1 + each.size // _AT_ONCE)
        ):
            directions, singular, _ = np.linalg.svd(self._basis[members], full_matrices=False)
            free = 1 - singular**2
            factor = np.where(free > _EXACT_FIT, np.maximum(free, _EXACT_FIT) ** -power, 0.0)
            along = directions.mT @ self._influence[members]
            inflated[members] += directions @ ((factor - 1)[:, :, None] * along)
        return inflated

    def f_statistic(self, kind: str) -> float:
        """For the first term alone."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return float(self.estimates[0] ** 2 / self.covariance(kind)[0, 0])
