"""A design in a few lines, for a terminal or a notebook."""

from __future__ import annotations

import html
import math

import numpy as np

from .record import DesignRecord

MOST_SIZES = 8  # larger sets are counted together
NARROWEST_LABEL, WIDEST_LABEL = 16, 36  # a longer label pushes only its own value aside
SAME_COST = 1e-9  # relative: two designs of equal cost add it up in different orders
MOST_LIMITS, LEAST_SAVING = 3, 1e-4  # that are named; the saving is a share of the distances

Lines = list[tuple[str, str]]


class Summary(str):
    """Text that also shows as a table in a notebook. `sections` holds its (title, [(label, value)])."""

    sections: list[tuple[str, Lines]]

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        left = 'style="text-align:left"'
        rows = []
        for title, lines in self.sections:
            rows.append(f'<tr><th colspan="2" {left}>{html.escape(title)}</th></tr>')
            for line in lines:
                label, value = map(html.escape, line)
                rows.append(f"<tr><td {left}>{label}</td><td {left}>{value}</td></tr>")
        return f'<table class="tex2jax_ignore mathjax_ignore">{"".join(rows)}</table>'


def summarize(design: DesignRecord, balance: Lines, discards: Lines) -> Summary:
    notes = [("violation", text) for text in design.violations] + [("note", text) for text in design.notes]
    sections = [
        ("Non-bipartite full match", _sets(design) + _doses(design)),
        ("Largest standardized difference", balance),
        ("Totals", _totals(design)),
        ("Proof", _proof(design)),
        ("Constraints", _constraints(design)),
        ("Dearest limits", _dearest_limits(design)),
        ("Discarded against kept", discards),
        ("Notes", notes),
    ]
    sections = [(title, lines) for title, lines in sections if lines]
    blocks = []
    for title, lines in sections:
        longest = max(len(label) for label, _ in lines)
        width = np.clip(longest, NARROWEST_LABEL, WIDEST_LABEL)
        blocks.append("\n".join([title, *(f"  {label:<{width}}  {value}" for label, value in lines)]))
    summary = Summary("\n\n".join(blocks))
    summary.sections = sections
    return summary


def _sets(design: DesignRecord) -> Lines:
    stars = design.stars
    sizes, counts = np.unique(stars.sizes, return_counts=True)
    shown = [f"{count:,} of size {size:,}" for size, count in zip(sizes, counts, strict=True)]
    if len(sizes) > MOST_SIZES:
        shown[MOST_SIZES:] = [f"{counts[MOST_SIZES:].sum():,} larger, up to {sizes[-1]:,}"]
    discarded = f", of which {stars.n_discarded:,} discarded" if stars.n_discarded else ""
    clusters = ""
    if design.settings.cluster is not None:
        clusters = f" clusters of {design.settings.cluster!r} ({len(design.sample.source_rows):,} rows)"
    lines = [("units", f"{design.n_units:,}{clusters}{discarded}"), ("sets", f"{design.n_sets:,}")]
    if stars.n_sets:
        distance = design.audit.distance
        named = design.settings.distance if isinstance(design.settings.distance, str) else "callable"
        lines.append(("set sizes", ", ".join(shown)))
        lines.append(("distance", f"mean {distance.mean():.4g}, largest {distance.max():.4g} ({named})"))
    return lines


def _doses(design: DesignRecord) -> Lines:
    dose, stars, settings = design.sample.dose, design.stars, design.settings
    if dose is None or not stars.n_sets:
        return []
    apart = dose[stars.high] - dose[stars.low]
    if settings.caliper is None:
        caliper = "none"
    elif math.isinf(settings.caliper_penalty):
        caliper = f"{settings.caliper:g}, hard"
    else:
        broken = f"broken by {design.audit.caliper_breaks:,} of {len(apart):,} comparisons"
        caliper = f"{settings.caliper:g}, soft with penalty {settings.caliper_penalty:,g}; {broken}"
    separation = f"mean {apart.mean():.4g}, median {np.median(apart):.4g}, smallest {apart.min():.4g}"
    return [("dose separation", separation), ("caliper", caliper)]


def _totals(design: DesignRecord) -> Lines:
    return [(str(name), f"{total:,.8g}") for name, total in design.totals.items()] if design.solution else []


def _proof(design: DesignRecord) -> Lines:
    settings = design.settings
    criterion = " (pairwise)" if settings.objective == "pairwise" else ""
    if design.solution is not None:
        criterion = f" (the model's, {'minimized' if design.solution.model.sense > 0 else 'maximized'})"
    lines = [("status", str(design.status)), ("objective", f"{design.objective:,.6f}{criterion}")]
    if settings.comparison_cost is not None and design.solution is None:
        lines.append(("comparison cost", f"{design.audit.comparison_cost:,.6f} of the objective"))
    if settings.size_penalty:
        lines.append(
            ("size penalty", f"{settings.size_penalty:g}, on {design.stars.extra_leaves:,} extra leaves")
        )
    lines.append(("bound", f"{design.bound:,.6f}, over {design.bound_scope}"))
    return [*lines, ("gap", f"{design.gap:.4%}"), ("engine", design.engine)]


def _dearest_limits(design: DesignRecord) -> Lines:
    """Those that a small loosening would save most on."""
    savings = {limit: price * limit.step for limit, price in (design._prices_by_limit or {}).items()}
    lines = []
    for limit in sorted(savings, key=savings.__getitem__, reverse=True)[:MOST_LIMITS]:
        if savings[limit] > LEAST_SAVING * float(design.audit.distance.sum()) > 0:
            what = " = ".join(filter(None, (limit.column, limit.level)))
            saves = f"loosening by {limit.step:.2g} {limit.unit} saves up to about {savings[limit]:.2g}"
            lines.append((f"{limit.constraint} {what}".strip(), saves))
    return lines


def _cost_of_matched(design: DesignRecord) -> float:
    """The objective without the prices of discards."""
    settings, audit = design.settings, design.audit
    penalties = settings.soft_penalty * audit.caliper_breaks + audit.comparison_cost
    return float(audit.distance.sum()) + penalties + settings.finite_size_penalty * design.stars.extra_leaves


def _constraints(design: DesignRecord) -> Lines:
    lines = [
        (row.constraint, f"{'met' if row.met else 'BROKEN'}: {row.limit}; achieved {row.achieved}")
        for row in design.constraints.itertuples()
    ]
    unconstrained = design.unconstrained_objective
    if not lines or unconstrained is None:
        return lines
    extra = design.objective - unconstrained
    of_whom = ""
    if design.stars.n_discarded:
        undercuts = extra < -SAME_COST * unconstrained
        unconstrained = _cost_of_matched(design) - extra  # without the prices of discards, which both pay
        if undercuts or unconstrained < 0:
            return lines  # an older file holds the optimum with every unit matched, which is not comparable
        of_whom = " of the same matched units"
    share = f" ({extra / unconstrained:+.2%})" if unconstrained > 0 else ""
    cost = f"{extra:+,.6f}{share} on the unconstrained optimum {unconstrained:,.6f}{of_whom}"
    return [*lines, ("their cost", cost)]
