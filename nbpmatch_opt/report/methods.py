"""A paragraph for a paper's methods, from the design's own settings and results."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from importlib import metadata

from ..constraints import MaxSize
from ..diagnostics.labels import Labeller
from ..inference.result import Result
from ..problem.status import Status
from ..results.record import DesignRecord
from .constraint_words import in_words
from .words import DISTANCES, in_a_list, span

_MISSING = {
    "indicator": "Missing covariates were imputed, and units were also matched on which were missing.",
    "drop": "Rows with a missing value in the dose or a covariate were left out.",
    "indicator_drop_dose": "Rows with no dose were left out. Missing covariates were imputed, and units "
    "were also matched on which were missing.",
}


def methods_paragraph(design: DesignRecord, results: Sequence[Result], label: Labeller) -> str:
    sentences = [*_the_match(design, label), *_its_rules(design, label), _what_came_of_it(design)]
    sentences += dict.fromkeys(filter(None, (result._method() for result in results)))
    adjustments = dict.fromkeys(filter(None, (_adjustment(result, label) for result in results)))
    if adjustments:
        sentences.append(f"The analyses were adjusted for {'; or for '.join(adjustments)}.")
    sentences.append(f"We used the Python package nbpmatch-opt {metadata.version('nbpmatch-opt')}.")
    return " ".join(sentences)


def proof(design: DesignRecord) -> str:
    if design.status == Status.SUPPLIED:
        return "These sets were supplied and scored, not solved for: nothing is claimed about optimality."
    if design.status == Status.OPTIMAL:
        return "The design is proved optimal, to one part in a million."
    stop = "The search was stopped early. " if design.status == Status.TIME_LIMIT else ""
    return f"{stop}The design is not proved optimal: its gap is {100 * design.gap:.3g}%."


def _the_match(design: DesignRecord, label: Labeller) -> Iterator[str]:
    settings = design.settings
    units = "units" if settings.cluster is None else f"clusters ({label(settings.cluster)})"
    if design.status == Status.SUPPLIED:
        yield f"The {design.n_units:,} {units} were grouped into sets that were made elsewhere."
        return
    has_covariates = settings.covariates and settings.distance != "given"
    on = f" on {in_a_list(map(label, settings.covariates))}" if has_covariates else ""
    kind = "pair" if MaxSize(2) in settings.constraints else "full"
    yield (
        f"We matched {design.n_units:,} {units}{on} by non-bipartite {kind} matching (Zhang, Mackay and "
        "Baiocchi, “Statistical matching and subclassification with a continuous dose”)."
    )
    if settings.dose is not None:
        yield f"The dose was {label(settings.dose)}."
    distance = DISTANCES.get(str(settings.distance), "written for this study")
    score = ", with a score for the dose" if settings.dose_score else ""
    yield f"The distance between units was {distance}{score}."
    if settings.weights:
        weights = (f"{label(name)} by {each:g}" for name, each in settings.weights.items())
        yield f"It weighted {in_a_list(weights)}."
    if design.solution is not None:
        yield "The match optimized an objective that was written for this study."
        return
    between = (
        "each set's center and its other members" if settings.objective == "star" else "all members of a set"
    )
    further = []
    if settings.set_weight is not None:
        further.append("with sets weighted by their size")
    if settings.comparison_cost is not None:
        further.append("plus a cost for each comparison")
    if math.isinf(settings.size_penalty):
        further.append("among the designs with as many pairs as possible")
    elif settings.size_penalty:
        further.append(f"plus {settings.size_penalty:g} for each member of a set beyond two")
    yield f"The match minimized the distance between {', '.join([between, *further])}."


def _its_rules(design: DesignRecord, label: Labeller) -> Iterator[str]:
    settings = design.settings
    if design.violations:  # The top of the page says which rules the sets break.
        return
    if design.sample.dose is not None and settings.caliper is not None:
        apart = f"differ in dose by more than {settings.caliper:g}" if settings.caliper else "differ in dose"
        unless = "" if settings.has_hard_caliper else f", or else cost a further {settings.caliper_penalty:g}"
        yield f"A center and each other member had to {apart}{unless}."
    if settings.missing in _MISSING:
        yield _MISSING[settings.missing]
    limits = zip(settings.constraints, design.constraints["limit"], strict=False)
    if rules := [f"{in_words(each, label)} ({limit})" for each, limit in limits]:
        in_a_sentence = "; ".join(rule[0].lower() + rule[1:] for rule in rules)
        yield f"The match was held to these constraints: {in_a_sentence}."


def _what_came_of_it(design: DesignRecord) -> str:
    sizes, n_discarded = design.stars.sizes, design.stars.n_discarded
    sets = f"There were {len(sizes):,} sets of size {span(sizes)}"
    unmatched = f", and {n_discarded:,} of the {design.n_units:,} were in none" if n_discarded else ""
    return f"{sets}{unmatched}. {proof(design)}"


def _adjustment(result: Result, label: Labeller) -> str:
    scope = result._scope
    if not scope.covariates:
        return scope.facts.get("adjusted for", "")
    chosen = ", and for terms in them that were chosen by double selection" if scope.is_searched else ""
    return in_a_list(map(label, scope.covariates)) + chosen
