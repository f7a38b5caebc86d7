"""Whether covariates move with the dose within sets more than random assignment would make them.

With set means removed, let b be the vector of Σ dose × covariate, and W its exact covariance when doses are
permuted within sets. The statistic is bᵀW⁺b, which with many sets is χ² on the rank of W.
As that rank nears the degrees of freedom within sets, every permutation gives the same bᵀW⁺b. With so many
covariates the statistic is instead the sum of their z², which needs no inverse.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..arguments import truth, whole_number
from ..arrays import Floats, Ints
from ..diagnostics.balance_columns import Columns, Names, chosen_columns, forced_balance, read_columns
from ..diagnostics.high_low import require_sets
from ..diagnostics.thresholds import MIN_BALANCE_P
from ..errors import InputError, listed
from ..io.columns import indicators
from ..problem.expansion import second_order_terms, squares_of
from ..results.record import DesignRecord
from ..results.table import p_value_text, with_notes
from .null import FEWEST_DRAWS
from .result import Result, Scope
from .statistic import Sets

_SETS_FOR_CHI_SQUARE = 10  # With fewer sets than this for each degree of freedom, doses are permuted.
_SHARE_INVERTED = 0.5  # of the degrees of freedom within sets
_MOST_DRAWS = 9_999  # enough for a p-value of 0.0001
_SHUFFLED_UNITS = 2_000_000  # draws × units: what is quick, and what is held at once
_MOST_TERMS, _MOST_CELLS = 2_500, 50_000_000  # Beyond these W is slow to factor, or the terms fill memory.
_NEGLIGIBLE = 1e-10  # of a standardized quantity: anything smaller is what rounding left of zero
_TIED = 1e-9  # relative: a permutation that repeats the statistic may add it up in another order


class TooManyTermsError(InputError):
    """The covariates have more levels than the test can hold."""


@dataclass(frozen=True, repr=False, eq=False)
class BalanceTest(Result):
    """What `Design.balance_test` found. ``table`` has each covariate's own ``z`` and ``p_value``."""

    statistic: float
    degrees_of_freedom: int
    p_value: float
    method: str
    draws: int | None
    n_units: int
    n_sets: int
    table: pd.DataFrame

    def _p_value_in_words(self, digits: int) -> str:
        text = p_value_text(self.p_value, 0.0 if self.draws is None else 1 / (1 + self.draws), digits)
        return f"p {text}" if text.startswith("<") else f"p = {text}"

    def _facts(self) -> tuple[str, dict[str, str]]:
        z = self.table["z"]
        worst = z.iloc[np.argsort(-z.abs().to_numpy(), kind="stable")[:3]]
        return f"Balance test: {self.n_units:,} units in {self.n_sets:,} sets", {
            "null": "within sets, doses are assigned without regard to the covariates",
            "statistic": f"{self.statistic:.4g} on {self.degrees_of_freedom:,} degrees of freedom",
            "p-value": self._p_value_in_words(4).removeprefix("p ").removeprefix("= "),
            "method": "chi-square" if self.draws is None else f"Monte Carlo, {self.draws:,} draws",
            "largest z": ", ".join(f"{name} {value:.2f}" for name, value in worst.items()),
        }


def balance_test(design: DesignRecord, covariates: Names, expand: bool, seed: int) -> BalanceTest:
    """The work of `Design.balance_test`, which describes the arguments."""
    chosen = chosen_columns([design], covariates)
    return balance_test_on(design, chosen, whole_number("seed", seed), expand=truth("expand", expand))


def balance_test_on(
    design: DesignRecord, chosen: Columns, seed: int = 0, *, expand: bool = False
) -> BalanceTest:
    """The test on columns that are already chosen."""
    notes: list[str] = []
    units = _matched_units(design)
    names, terms, numbers = _terms(read_columns(design, chosen), units, notes)
    if expand:
        more = second_order_terms(numbers, len(names), len(units) - design.n_sets, notes)
        names, terms = [*names, *more], np.column_stack([terms, *more.values()])
    return _test(design, names, terms, seed, notes)


def squares_test_on(design: DesignRecord, chosen: Columns) -> BalanceTest | None:
    """The test on the numbers' squares alone, if any. Among all the products, they would be lost."""
    squares = squares_of(_terms(read_columns(design, chosen), _matched_units(design), [])[2])
    return _test(design, list(squares), np.column_stack(list(squares.values())), 0, []) if squares else None


def _matched_units(design: DesignRecord) -> Ints:
    """Set by set."""
    require_sets(design, "A balance test")
    return np.argsort(design.stars.labels, kind="stable")[design.stars.n_discarded :]


def _test(design: DesignRecord, names: list[str], terms: Floats, seed: int, notes: list[str]) -> BalanceTest:
    from scipy.special import chdtrc, ndtr

    units, sets = _matched_units(design), Sets(design.stars.sizes)
    dose = sets.demeaned(design.sample.doses("A balance test")[units])
    spread = terms.std(axis=0)
    terms = sets.demeaned(terms / np.where(spread > 0, spread, 1.0))

    # W is root.T @ root. Scaling each term by its standard deviation turns b into z.
    dose_variance = sets.sums(dose**2) / (sets.sizes - 1)
    root = terms * np.repeat(np.sqrt(dose_variance), sets.sizes)[:, None]
    sd = np.linalg.norm(root, axis=0)
    varies = sd > _NEGLIGIBLE * np.linalg.norm(dose)
    terms, root = terms[:, varies] / sd[varies], root[:, varies] / sd[varies]
    z = np.zeros(len(names))
    z[varies] = dose @ terms
    whitening = _whitening(root.T @ root)
    rank = whitening.shape[1]
    if rank > _SHARE_INVERTED * np.sum(sets.sizes[dose_variance > 0] - 1):
        whitening = np.eye(len(whitening))
        notes.append("The covariates are many for the sets, so the statistic is the sum of their z².")
    statistic = float(np.sum((z[varies] @ whitening) ** 2))

    draws = None
    if rank == 0:
        p_value = 1.0
    elif np.count_nonzero(dose_variance) >= _SETS_FOR_CHI_SQUARE * rank:
        p_value = float(chdtrc(rank, statistic))
    else:
        draws = min(_MOST_DRAWS, max(FEWEST_DRAWS, _SHUFFLED_UNITS // len(dose)))
        permuted = _permuted_statistics(sets, dose, terms @ whitening, draws, seed)
        as_large = permuted >= statistic * (1 - _TIED) - _NEGLIGIBLE
        p_value = (1 + int(np.count_nonzero(as_large))) / (1 + draws)

    table = pd.DataFrame({"z": z, "p_value": 2 * ndtr(-abs(z))}, index=pd.Index(names, name="covariate"))
    if not varies.all():
        notes.append(f"Matched exactly, so not part of the test: {listed(table.index[~varies])}.")
    if p_value < MIN_BALANCE_P:
        notes.append(
            "The covariates still move with the dose within sets, which biases an unadjusted test of any "
            "outcome that they predict. Keep the adjustment that inference makes by default."
        )
    elif forced := forced_balance(design):
        notes.append(forced)
    return BalanceTest(
        statistic=statistic,
        degrees_of_freedom=rank,
        p_value=p_value,
        method="chi_square" if draws is None else "monte_carlo",
        draws=draws,
        n_units=len(units),
        n_sets=len(sets),
        table=with_notes(table, ["Each p-value is for one covariate alone, from the normal law."]),
        notes=tuple(notes),
        _scope=Scope(design._fingerprint),
    )


def _whitening(covariance: Floats) -> Floats:
    """A matrix M, with as many columns as the rank, for which M @ M.T is the pseudo-inverse."""
    variances, directions = np.linalg.eigh(covariance)
    kept = variances > _NEGLIGIBLE * variances.max(initial=0.0)
    return directions[:, kept] / np.sqrt(variances[kept])


def _terms(
    columns: pd.DataFrame, units: Ints, notes: list[str]
) -> tuple[list[str], Floats, dict[str, Floats]]:
    """For these units: the terms' names, their values, and the numbers among them by name.

    What is filled in goes in `notes`.
    """
    widths = columns.select_dtypes("category").nunique()
    width = widths.sum() + columns.shape[1]
    if len(widths) and (width > _MOST_TERMS or width * len(units) > _MOST_CELLS):
        raise TooManyTermsError(
            f"The covariates have too many levels for a balance test: {widths.idxmax()!r} alone has "
            f"{widths.max():,}. Name fewer covariates, or merge rare levels."
        )
    names, parts, filled, numbers = [], [], [], {}
    for name, values in columns.iloc[units].items():
        missing = values.isna().to_numpy()
        if not missing.all():
            matrix, labels = indicators(values)
            names += labels
            parts.append(np.where(missing[:, None], matrix[~missing].mean(axis=0), matrix))
            if values.dtype == float:
                numbers[str(name)] = parts[-1][:, 0]
        if missing.any() and f"{name} (missing)" not in columns:
            names.append(f"{name} (missing)")
            parts.append(missing[:, None].astype(float))
            filled.append(name)
    if filled:
        notes.append(f"Missing values are filled by the mean, with an indicator: {listed(filled)}.")
    return names, np.hstack(parts), numbers


def _permuted_statistics(sets: Sets, dose: Floats, whitened: Floats, draws: int, seed: int) -> Floats:
    rng = np.random.default_rng(seed)
    found = []
    at_once = max(1, _SHUFFLED_UNITS // len(dose))
    for done in range(0, draws, at_once):
        count = min(at_once, draws - done)
        sums = np.zeros((count, whitened.shape[1]))
        for members in sets.members_by_size():
            shuffled = rng.permuted(np.tile(dose[members], (count, 1, 1)), axis=2)
            sums += shuffled.reshape(count, -1) @ whitened[members.ravel()]
        found.append(np.sum(sums**2, axis=1))
    return np.concatenate(found)
