"""Raise the Lagrangian bound by subgradient steps. No LP is solved, so a bound comes in seconds.

Steps are taken on a small pool of arcs. Between stages every comparison is priced, which gives a true bound
and brings into the pool the arcs that the new prices favour.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Floats
from ...compiled import compiled
from ...problem.task import Impossible
from . import ascent_kernel
from .prices import Prices
from .pricing import Survey
from .rows import BREAKS, COUNTS, Rows
from .star_pricing import StarPricer


class Stage(NamedTuple):
    """A step is this share of a unit's price. It shrinks from `first` to `last`."""

    first: float
    last: float
    steps: int


STAGES = (
    Stage(0.4, 0.15, 60),
    Stage(0.4, 0.08, 120),
    Stage(0.3, 0.04, 200),
    Stage(0.15, 0.015, 300),
    Stage(0.04, 0.003, 400),
    Stage(0.008, 0.0004, 400),
)
MOST_REPEATS = 12  # of stages whose pool turned out to lack too many arcs
import os

LEAST_REACH, REACH_A_STEP = float(os.environ.get('R0', 0.1)), float(os.environ.get('R1', 3))
ARC_STEPS_A_CALL = 20_000_000  # between looks at the clock
LARGEST_STAR = 64

NODE = np.dtype(
    [("count", "i8"), *((name, "f8") for name in ("price", "mean_price", "heading", "taken", "high_less_low"))]
)
ROW = np.dtype(
    [(name, "f8") for name in ("lower", "upper", "grain", "mass", "price", "mean_price", "heading", "gain")]
)
TOTAL = np.dtype([("worth", "f8"), ("value", "f8"), ("mean", "f8")])
LEAF = np.dtype([("value", "f8"), ("arc", "i8")])


class Ascent:
    """`prices` and `survey` give the best bound so far, and `latest` the prices of the last stage."""

    def __init__(self, pricer: StarPricer, start: Prices, typical: float) -> None:
        self.pricer, self.rows, self.twins, self.typical = pricer, pricer.rows, pricer.twins, typical
        self.prices = self.latest = start
        self.survey = pricer.refresh(start, np.inf, prune=False)
        self.pool_value, self.totals = np.inf, np.zeros(self.rows.n_totals)
        self._nodes, self._rows = np.zeros(self.twins.n, NODE), np.zeros(len(self.rows.lower), ROW)
        self._nodes["count"], self._nodes["price"] = self.twins.counts, start.by_node
        self._rows["lower"], self._rows["upper"] = self.rows.lower, self.rows.upper
        self._rows["price"], self._rows["gain"] = start.by_side, 1
        self.grain, self._rows["mass"] = row_scales(self.rows, pricer)
        self._rows["grain"] = self.grain

    def reach(self, stage: Stage) -> Floats:
        """For each node, how far from useful an arc may be and still be held after this stage."""
        return (LEAST_REACH + REACH_A_STEP * stage.last) * (self.typical + np.abs(self.latest.by_node))

    def climb(self, stages: tuple[Stage, ...] = STAGES) -> Iterator[int]:
        """Yields each stage's number once its bound is known. Raises `Impossible` if the prices prove it."""
        repeats = 0
        for number, stage in enumerate(stages):
            while True:
                survey = self._run(stage)
                missed = self.pool_value - survey.bound
                scale = np.abs(self.latest.by_node - np.median(self.latest.by_node)) @ self.twins.counts
                if os.environ.get("DBG"): print(f"{self.pricer.clock.elapsed:.2f} stage {number} pool {self.pool_value:.2f} bound {survey.bound:.2f} arcs {len(self.pricer)/self.twins.n:.1f} scale {scale:.1f}")
                if missed <= stage.first * scale or repeats == MOST_REPEATS:
                    break
                repeats += 1
            yield number

    def _run(self, stage: Stage) -> Survey:
        self._take_steps(stage)
        by_side = self._rows["mean_price"].copy()
        self.latest = replace(self.latest, by_node=self._nodes["mean_price"].copy(), by_side=by_side)
        if np.abs(self.latest.by_node).max() > 1e3 * self.typical:
            self._prove_if_diverging()
        survey = self.pricer.refresh(self.latest, self.reach(stage))
        if survey.bound > self.survey.bound:
            self.prices, self.survey = self.latest, survey
        return survey

    def _prove_if_diverging(self) -> None:
        """Where no design exists the prices grow without end, and come to prove it with the costs left out."""
        costless = replace(self.latest, weight=0.0)
        if self.pricer.bound_on_pool(costless) > 0 and self.pricer.refresh(costless, 0.0, prune=False).bound > 0:
            raise Impossible

    def _take_steps(self, stage: Stage) -> None:
        twins, rules, clock = self.twins, self.twins.task.rules, self.pricer.clock
        steps = np.geomspace(stage.first, stage.last, stage.steps)
        averaged = (np.arange(stage.steps) >= stage.steps - stage.steps // 10) / (stage.steps // 10)
        self._nodes["mean_price"] = self._rows["mean_price"] = 0
        most = min(twins.most_leaves, max(LARGEST_STAR, int(twins.counts.max()) * 4, twins.fewest_leaves))
        discard_price = rules.discard_price if rules.max_discards else np.inf
        shape = [twins.fewest_leaves, most, len(twins.sides) - 1, twins.size_penalty, discard_price, self.typical]
        shape.append(bool(self.rows.coefficients or self.rows.mix[:, [BREAKS]].nnz))
        totals, star = np.zeros(self.rows.n_totals, TOTAL), np.zeros((2, most), LEAF)
        state = (self._nodes, self._rows, totals, np.empty(4 * twins.n), star)
        common = (self._arcs(), np.array(shape), (compressed(self.rows.contrast), compressed(self.rows.mix)), state)
        at_once = max(ARC_STEPS_A_CALL // (len(self.pricer) + 1), 1)
        for first in range(0, stage.steps, at_once):
            clock.tick("pricing the units")
            part = slice(first, first + at_once)
            self.pool_value = compiled(ascent_kernel, clock).ascend(*common, steps[part], averaged[part], 1 / stage.steps)
        self.totals = totals["mean"]

    def _arcs(self) -> tuple[Any, ...]:
        """The pool by center, each center's leaves in three runs: of higher, equal and lower dose."""
        pool, twins = self.pricer, self.twins
        run = 3 * pool.center + twins.sign(pool.center, pool.leaf).astype(np.int64) + 1
        order = np.argsort(run, kind="stable")
        center, leaf = pool.center[order], pool.leaf[order]
        starts = np.r_[0, np.cumsum(np.bincount(run, minlength=3 * twins.n))]
        breaks, functions = twins.breaks(center, leaf), self.rows.on_functions(center, leaf)
        ends = (4 * leaf + run[order] % 3).astype(np.uint32)
        return starts, ends, pool.cost[order], pool.cost[order], breaks, functions


def compressed(matrix: Any) -> tuple[Any, Any, Floats]:
    """A sparse matrix as kernels take it."""
    return matrix.indptr.astype(np.uint64), matrix.indices.astype(np.uint32), matrix.data.astype(float)


def row_scales(rows: Rows, pricer: StarPricer) -> tuple[Floats, Floats]:
    """For each row, what a comparison that touches it typically adds, and the sum of that over a design."""
    some = np.random.default_rng(0).permutation(len(pricer))[:50_000]
    parts = (rows.on_leaves(pricer.center[some], pricer.leaf[some])[:, : rows.n_totals] @ rows.mix.T).tocsc()
    parts.eliminate_zeros()
    touching, squares = np.diff(parts.indptr), (parts * parts).sum(axis=0)
    on_counts = abs(rows.mix[:, 1:COUNTS]).max(axis=1).toarray().ravel() if len(rows.lower) else 0.0
    grain = np.maximum(np.sqrt(squares / np.maximum(touching, 1)), on_counts)
    share = np.maximum(touching / max(len(some), 1), 0.2 * (on_counts > 0))
    grain[grain == 0] = 1
    return grain, grain * np.maximum(share * rows.twins.task.n / 2, 1)
