"""The report's words for the names in tables and for the settings."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

from ..arrays import Ints
from ..diagnostics.labels import Labeller
from ..problem.settings import Settings

_HEADINGS = {
    "before": "Before matching",
    "after": "After matching",
    "weighted": "After matching, weighted",
    "comparisons": "Over comparisons",
    "dose_correlation": "Correlation with the dose",
    "slope": "Slope on the dose",
    "low": "Low dose",
    "high": "High dose",
    "std_diff": "Std. diff.",
    "ks_p": "KS p",
    "ks": "KS distance",
    "ess_low": "Effective size, low",
    "ess_high": "Effective size, high",
    "nu_star": "Distance from the center",
    "z": "z",
    "p_value": "p-value",
}
_MEASURES = {
    "HM1": "Distance within a set: mean (HM1)",
    "HM2": "Distance within a set: mean weighted by size (HM2)",
    "HM3": "Distance from the best center: mean (HM3)",
    "HM4": "Distance from the best center: mean weighted by size (HM4)",
    "SS": "Sum of squared high-minus-low differences (SS)",
}
_BY_SET = {
    "nu": "Distance within a set",
    "nu_star": "Distance from the center",
    "nu_star_best": "Distance from the best center",
    "dose_gap": "Dose gap",
}
_OVER_SETS = {
    "mean": "mean",
    "min": "smallest",
    "q25": "lower quartile",
    "median": "median",
    "q75": "upper quartile",
    "q90": "90th percentile",
}
DISTANCES = {
    "mahalanobis": "squared Mahalanobis",
    "mahalanobis_root": "Mahalanobis",
    "rank_mahalanobis": "squared Mahalanobis, on ranks",
    "euclidean": "Euclidean",
    "given": "computed elsewhere",
}
_OBJECTIVES = {
    "star": "the total distance from centers to their leaves",
    "pairwise": "the distance over all pairs within sets",
}
_MISSING = {
    "error": "none",
    "indicator": "imputed, and matched on whether they are missing",
    "drop": "their rows are left out",
    "indicator_drop_dose": "imputed, and matched on whether they are missing; rows with no dose are left out",
}


def heading(name: str | None) -> str:
    return "" if name is None else _HEADINGS.get(name, name.replace("_", " ").capitalize())


def in_a_list(names: Iterable[str]) -> str:
    *others, last = names
    if any("," in name for name in (*others, last)) and others:
        return f"{'; '.join(others)}; and {last}"
    return f"{', '.join(others)} and {last}" if others else last


def span(sizes: Ints) -> str:
    return f"{sizes.min():,} to {sizes.max():,}" if sizes.max() > sizes.min() else f"{sizes.min():,}"


def measure(name: str) -> str:
    """A row of the homogeneity table."""
    if name in _MEASURES:
        return _MEASURES[name]
    by_set, _, over_sets = name.rpartition("_")
    return f"{_BY_SET[by_set]}: {_OVER_SETS[over_sets]}"


def settings_in_words(settings: Settings, label: Labeller) -> dict[str, str]:
    hard = settings.caliper_penalty == math.inf
    values = {
        "Dose": None if settings.dose is None else label(settings.dose),
        "Covariates": list(map(label, settings.covariates)),
        "Id": settings.id,
        "Cluster": settings.cluster,
        "Distance": DISTANCES.get(settings.distance)
        if isinstance(settings.distance, str)
        else settings.distance,
        "Covariate weights": settings.weights,
        "Dose score": "fitted" if settings.dose_score is True else settings.score_columns,
        "Missing covariates": _MISSING[settings.missing],
        "Dose caliper": settings.caliper,
        "Caliper penalty": "none: doses within the caliper are never compared"
        if hard
        else settings.caliper_penalty,
        "Size penalty": "infinite: pairs wherever possible"
        if math.isinf(settings.size_penalty)
        else settings.size_penalty,
        "Objective": _OBJECTIVES[settings.objective],
        "Set weight": settings.set_weight,
        "Comparison cost": settings.comparison_cost,
    }
    if settings.formula is not None:
        values = {"Formula": settings.formula} | values
    # A reader needs to know that there is no dose or caliper, but not every option that went unused.
    shown = {
        name: value
        for name, value in values.items()
        if value not in (None, ()) or name in ("Dose", "Dose caliper")
    }
    return {name: _in_words(value) for name, value in shown.items()}


def _in_words(value: Any) -> str:
    if callable(value):
        return f"the function {getattr(value, '__name__', type(value).__name__)}"
    if isinstance(value, Mapping):
        value = [f"{key} = {_in_words(item)}" for key, item in value.items()]
    if isinstance(value, list | tuple):
        words = [_in_words(item) for item in value]
        separator = "; " if any("," in word for word in words) else ", "
        return separator.join(words) or "none"
    if isinstance(value, float):
        return f"{value:.10g}"
    return "none" if value is None else str(value)
