"""The public description of a matching problem."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any

from ..arguments import number
from ..errors import InputError, listed
from ..formulas.columns import expand, is_formula
from ..formulas.syntax import EXAMPLE
from ..io.columns import clear_blanks
from ..io.conversion import gaps_in
from ..io.frames import as_frame, as_names, column
from ..messages import Argument
from .comparison_cost import ComparisonCost
from .constraint import Constraint, as_constraints, rules_of
from .given import sample_from_distances
from .graph import Clique, Graph
from .objective import objective_named
from .reading import constrained_columns, sample_from_data
from .sample import Sample
from .settings import Settings

Weights = Mapping[Hashable, float] | Sequence[float] | None
SHOWN = ("caliper", "caliper_penalty", "size_penalty", "constraints")
REPLACEABLE = (*SHOWN, "objective", "set_weight", "comparison_cost")


class Problem:
    """Units, the cost of comparing them, and constraints. Make one with a `from_` method."""

    def __init__(self, sample: Sample, settings: Settings, charge: ComparisonCost | None = None) -> None:
        self.sample = sample
        self.settings = settings
        self.rules = rules_of(settings.constraints, sample, settings.has_hard_caliper)
        if math.isinf(self.rules.max_size):
            self.rules.max_size = objective_named(settings.objective, settings.set_weight).default_max_size
        self.graph = dataclasses.replace(
            Graph.of(sample, settings, charge), allowed=tuple(self.rules.allowed)
        )
        if settings.every_pair and self.rules.max_size > 2:
            self.rules.allowed_sets.append(Clique(self.graph))

    @classmethod
    def from_data(
        cls,
        data: Any,
        dose: Hashable | None,
        covariates: Iterable[Hashable] | str | None = None,
        *,
        id: Hashable | None = None,
        cluster: Hashable | None = None,
        distance: str | Callable[..., float] = "mahalanobis",
        weights: Weights = None,
        dose_score: bool | Hashable = False,
        missing: str = "error",
        caliper: float | None = 0.0,
        caliper_penalty: float = math.inf,
        size_penalty: float = 0.0,
        constraints: Iterable[Constraint] = (),
        objective: str = "star",
        set_weight: Callable[[int], float] | None = None,
        comparison_cost: Callable[[Any, Any], Any] | None = None,
    ) -> Problem:
        """A problem from a table with a dose and covariates. `match` describes the arguments."""
        if isinstance(data, str) and "~" in data[:-1] and not isinstance(dose, Hashable):
            raise InputError(f"The table comes before the formula, as in match(data, {data!r}).")
        table, independent_rows = as_frame(data), cluster is False
        cluster = None if independent_rows else cluster
        formula = None
        computed: tuple[str, ...] = ()
        if is_formula(dose, table):
            if covariates is not None:
                raise InputError("The formula names the covariates. Leave out `covariates`.")
            formula = str(dose)
            expansion = expand(formula, table, id, cluster)
            table, dose, covariates = expansion.table, expansion.dose, expansion.covariates
            weights = expansion.by_column(weights)
            computed = expansion.computed
        if dose is None and caliper:
            raise InputError(Argument("caliper"), " needs a dose. Name one, or leave the caliper out.")
        names = tuple(dict.fromkeys(as_names(covariates))) if covariates is not None else ()
        for role, name in (("dose", dose), ("id", id), ("cluster", cluster)):
            if not isinstance(name, Hashable):
                raise InputError(Argument(role), f" takes the name of a column, not a {type(name).__name__}.")
            if name in names:
                raise InputError(f"covariates includes the {role} column {name!r}. Take it out of the list.")
        if weights is not None and callable(distance):
            raise InputError("weights do not apply to a callable distance. Weigh inside the function.")
        settings = Settings(
            dose=dose,
            covariates=names,
            id=id,
            distance=distance,
            weights=_named_weights(weights, names),
            missing=missing,
            caliper=None if dose is None else caliper,
            caliper_penalty=caliper_penalty,
            size_penalty=size_penalty,
            objective=objective,
            set_weight=set_weight,
            comparison_cost=comparison_cost,
            constraints=as_constraints(constraints),
            dose_score=dose_score,
            cluster=cluster,
            formula=formula,
            computed=computed,
            independent_rows=independent_rows,
        )
        _check_dose_score(settings)
        return cls(sample_from_data(table, settings), settings)

    @classmethod
    def from_formula(cls, formula: str, data: Any, **arguments: Any) -> Problem:
        """A problem from a formula such as ``"dose ~ age + I(age**2) + C(region) + age:sex"``.

        Parameters
        ----------
        formula : str
            The dose, a ``~`` and the covariates, in formulaic's grammar. With nothing on the left there is
            no dose. Its terms run as Python code, so use only a formula that you trust.
        data : DataFrame
            A table with a row for each unit.
        **arguments
            The keyword arguments of `from_data`.
        """
        if not isinstance(formula, str) or "~" not in formula:
            given = repr(formula) if isinstance(formula, str) else f"a {type(formula).__name__}"
            raise InputError(f"formula must be text with a ~, such as {EXAMPLE!r}, not {given}.")
        return cls.from_data(data, formula, **arguments)

    @classmethod
    def from_distances(
        cls,
        distances: Any,
        *,
        dose: Any = None,
        data: Any = None,
        id: Hashable | None = None,
        covariates: Iterable[Hashable] | str = (),
        caliper: float | None = 0.0,
        caliper_penalty: float = math.inf,
        size_penalty: float = 0.0,
        constraints: Iterable[Constraint] = (),
        objective: str = "star",
        set_weight: Callable[[int], float] | None = None,
        comparison_cost: Callable[[Any, Any], Any] | None = None,
    ) -> Problem:
        """A problem from distances computed elsewhere.

        Parameters
        ----------
        distances
            A square matrix (an array, or a DataFrame labelled with ids; inf forbids a pair), or a DataFrame
            of allowed edges with three columns: id, id, distance.
        dose
            A column of `data`, a Series by id, or an array in the order of the rows. Without a dose there is
            no caliper.
        data
            A table with a row for each unit, for constraints and diagnostics. Labelled distances join it by
            `id`, or else by its index; an array joins it by position.
        covariates
            Columns of `data` for the diagnostics. They do not affect the match.
        id, caliper, caliper_penalty, size_penalty, constraints, objective, set_weight, comparison_cost
            As in `match`.
        """
        settings = Settings(
            covariates=as_names(covariates),
            id=id,
            distance="given",
            caliper=caliper,
            caliper_penalty=caliper_penalty,
            size_penalty=size_penalty,
            objective=objective,
            set_weight=set_weight,
            comparison_cost=comparison_cost,
            constraints=as_constraints(constraints),
        )
        return cls(*sample_from_distances(distances, data, dose, settings))

    def replace(self, **changes: Any) -> Problem:
        """The same units and distances under another caliper, penalty, cost, objective or constraints.

        `missing` covers the columns of new constraints too, so `missing="drop"` may leave out more rows.
        """
        if unknown := [name for name in changes if name not in REPLACEABLE]:
            raise InputError(f"replace cannot change {listed(unknown)}. It takes {listed(REPLACEABLE)}.")
        if "constraints" in changes:
            changes["constraints"] = as_constraints(changes["constraints"])
        if self.sample.dose is None and changes.pop("caliper", None):
            self.sample.doses("caliper")  # raises the error that asks for a dose
        sample = self.sample
        settings = dataclasses.replace(self.settings, **changes)
        in_use = {*constrained_columns(self.settings), *settings.covariates}
        clear_blanks(sample.data, set(constrained_columns(settings)) - in_use)
        unfilled = set(constrained_columns(settings)) - sample.imputed
        if settings.missing != "error" and any(
            gaps_in(column(sample.data, name, "constraints"))[sample.source_rows].any() for name in unfilled
        ):
            # The old constraints count too, so that no row which they dropped comes back.
            both = (*self.settings.constraints, *settings.constraints)
            sample = sample_from_data(sample.data, dataclasses.replace(settings, constraints=both))
        same_costs = sample is self.sample and not {"comparison_cost", "caliper", "caliper_penalty"} & {
            *changes
        }
        return Problem(sample, settings, self.graph.charge if same_costs else None)

    @property
    def n_units(self) -> int:
        return self.sample.n

    def __repr__(self) -> str:
        shown = ", ".join(f"{name}={getattr(self.settings, name)!r}" for name in SHOWN)
        return f"<Problem of {self.n_units:,} units: {shown}>"


def _check_dose_score(settings: Settings) -> None:
    if settings.dose_score is False:
        return
    score = Argument("dose_score")
    if not isinstance(settings.dose_score, Hashable):
        raise InputError(score, " takes True, or the name of a column. Add your own scores to the table.")
    if settings.dose is None:
        raise InputError(score, " needs a dose. Name one, or leave the score out.")
    if settings.dose in settings.score_columns:
        raise InputError(score, " names the dose itself. It takes the dose as the covariates predict it.")
    if callable(settings.distance):
        raise InputError(score, " does not apply to a callable distance. Use a built-in distance.")


def _named_weights(weights: Any, names: tuple[Hashable, ...]) -> dict[Hashable, float] | None:
    if weights is None:
        return None
    by_covariate = "It is by covariate, for the distance, and not by row: survey weights are not supported."
    if isinstance(weights, str):
        raise InputError(f"weights cannot be the column {weights!r}. {by_covariate}")
    if not hasattr(weights, "items"):
        values = as_names(weights)
        if len(values) != len(names):
            raise InputError(
                f"weights has {len(values)} values for {len(names)} covariates. Give one for each. "
                + by_covariate
            )
        weights = dict(zip(names, values, strict=True))
    if unknown := [name for name, _ in weights.items() if name not in names]:
        raise InputError(
            Argument("weights"),
            f" names {listed(unknown)}, but the covariates are {listed(names, 20)}. {by_covariate}",
        )
    return {name: number(f"weights[{name!r}]", weight) for name, weight in weights.items()}
