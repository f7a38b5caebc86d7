"""What a result is adjusted for: the covariates, their squares and products, and chosen terms."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ..arguments import truth
from ..arrays import Floats
from ..errors import InputError, listed
from ..io.columns import n_indicators
from ..io.frames import as_frame, as_names
from ..messages import Argument, Message, Wording
from ..problem.expansion import second_order_terms
from ..results.record import DesignRecord
from . import alignment
from .chosen_terms import chosen_terms
from .observations import Observations, Variables, observe
from .row_values import indicators_of, require_room_for_terms

Covariates = Iterable[Hashable] | None

NO_COVARIATES = Wording("covariates=[]", command="--adjust none")


@dataclass(frozen=True)
class CovariateModel:
    """`terms` are by row. The last of them are the `chosen` ones, if the model `is_searched` at all."""

    terms: dict[str, Floats] = field(default_factory=dict)
    in_words: str = "the sets alone"
    chosen: tuple[str, ...] = ()
    is_searched: bool = False
    covariates: tuple[Hashable, ...] = ()
    allowance: float = 1.0  # for the search: what multiplies a variance that takes the terms as given


def observe_with_model(
    design: DesignRecord,
    variables: Variables,
    covariates: Covariates,
    expand: bool,
    *,
    for_regression: bool = False,
) -> tuple[Observations, CovariateModel]:
    """A column that was matched on is used as it was matched, unless it is named for a regression."""
    truth("expand", expand)
    names = _default_names(design, variables) if covariates is None else covariate_names(covariates)
    matched = [] if for_regression and covariates is not None else _matched_among(names, design, variables)
    given = observe(design, variables, [name for name in names if name not in matched])
    notes = list(given.notes)
    if not names:
        if expand:
            raise InputError(Argument("expand=True"), " needs covariates, and there are none. Name some.")
        if not _sets_are_exact(design, given):
            notes.append("This result is unadjusted, and what still differs within the sets can bias it.")
        return replace(given, notes=tuple(notes)), CovariateModel()

    _require_room(design, given, matched, expand)
    terms, levels = _covariate_terms(design, given, matched)
    needs_terms = expand or variables.is_for_curve  # Even in exact sets, they may modify the effect.
    if covariates is None and not needs_terms and not _vary_within_sets(given, terms.values()):
        return given, CovariateModel(in_words="the sets alone, which are exact in the covariates")
    model = CovariateModel(terms, ", ".join(map(str, names)), covariates=names)
    if expand:
        numbers = {name: values for name, values in terms.items() if name not in levels}
        freedom = given.freedom if for_regression else len(given.units)
        more = second_order_terms(numbers, len(terms), freedom, notes)
        in_words = f"{model.in_words}, and {len(more):,} squares and products"
        model = replace(model, terms=terms | more, in_words=in_words)
    if expand or covariates is None:
        chosen, allowance = chosen_terms(given, terms, model.terms, notes)
        model = replace(
            model, terms=model.terms | chosen, chosen=tuple(chosen), is_searched=True, allowance=allowance
        )
    return replace(given, notes=tuple(notes)), model


def covariate_names(covariates: Iterable[Hashable]) -> tuple[Hashable, ...]:
    names = as_names(covariates)
    if isinstance(covariates, pd.DataFrame | pd.Series) or not all(map(alignment.is_name, names)):
        raise InputError("covariates must be a list of column names.")
    return names


def _default_names(design: DesignRecord, variables: Variables) -> tuple[Hashable, ...]:
    """Those matched on, other than the outcome. A design that was saved without them may lack them."""
    sample, outcome = design.sample, variables.outcome if alignment.is_name(variables.outcome) else None
    names = tuple(name for name in design.settings.covariates if name != outcome)
    joined = () if variables.data is None else as_frame(variables.data).columns
    present = {*sample.row_covariates.columns, *sample.data.columns, *joined}
    if absent := [name for name in names if name not in present]:
        raise InputError(
            f"The result is adjusted for the matched covariates, and this design lacks {listed(absent)}. ",
            Message("Give a table that has them with ", Argument("data="), ", name others, or use "),
            NO_COVARIATES,
            " for an unadjusted result.",
        )
    return names


def _matched_among(names: Iterable[Hashable], design: DesignRecord, variables: Variables) -> list[Hashable]:
    matched = [name for name in names if name in design.sample.row_covariates.columns]
    if not _has_members_of_its_own(design, variables):
        return matched
    own_values = as_frame(variables.data).columns
    return [name for name in matched if name not in own_values]


def _has_members_of_its_own(design: DesignRecord, variables: Variables) -> bool:
    """Whether the joined table's rows lie within the units, so that its covariates say more than theirs."""
    if variables.data is None:
        return False
    if design.sample.members is None:
        return variables.aggregate is not None
    return (
        alignment.joined_source(design, variables.data, variables.id, bool(variables.aggregate)).row is None
    )


def _require_room(
    design: DesignRecord, given: Observations, matched: Iterable[Hashable], expand: bool
) -> None:
    columns = (design.sample.row_covariates[name] for name in matched)
    n_terms = len(given.rows.covariates) + sum(map(n_indicators, columns))
    n_terms *= 2 if expand else 1  # Products are taken only where they fit.
    require_room_for_terms(len(given.rows.place), n_terms)


def _covariate_terms(
    design: DesignRecord, given: Observations, matched: Collection[Hashable]
) -> tuple[dict[str, Floats], set[str]]:
    """By row, the `matched` covariates and those that were read. Also which terms are a category's levels."""
    terms: dict[str, Floats] = {}
    levels = set(given.rows.levels)
    for column in _as_matched(design, given, matched):
        if column.dtype == float:
            terms[str(column.name)] = column.to_numpy()
        else:
            indicators = indicators_of(column)
            terms |= indicators
            levels |= set(indicators)
    return terms | given.rows.covariates, levels


def _as_matched(design: DesignRecord, given: Observations, names: Collection[Hashable]) -> list[pd.Series]:
    """With any imputed values and their indicators. A row that the design lacks gets its cluster's means."""
    wanted = {*names, *(f"{name} (missing)" for name in names)}
    columns = [column for name, column in design.sample.row_covariates.items() if name in wanted]
    members, rows = design.sample.members, given.rows
    if members is not None and rows.table_row is not None:
        positions = pd.Index(members.rows).get_indexer(rows.table_row)
        return [column.iloc[positions] for column in columns]
    if members is not None:
        columns = [term for column in columns for term in members.averaged(column)]
    return [column.iloc[given.units[rows.place]] for column in columns]


def _vary_within_sets(given: Observations, terms: Iterable[Floats]) -> bool:
    return any(given.sets_of_rows.varies(values).any() for values in terms)


def _sets_are_exact(design: DesignRecord, given: Observations) -> bool:
    covariates = design.sample.covariates.iloc[given.units]
    if not covariates.shape[1]:
        return not design.audit.distance.any()
    codes = (values if values.dtype == float else values.cat.codes for _, values in covariates.items())
    return not any(given.sets.varies(np.asarray(values)).any() for values in codes)
