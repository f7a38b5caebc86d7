"""The package's calls as the benchmarks time them. Each imports it anew, so a cold time includes that."""

import atexit
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.answer import Answer
from benchmarks.baselines import whitened
from benchmarks.cases import Study, simulation

Contender = Callable[[Study], Answer]


def match(
    cap: int | None = None,
    fine_balance: str | None = None,
    mean_balance: float | None = None,
    min_size: int | None = None,
    more: Sequence[Any] = (),
    **options: Any,
) -> Contender:
    """`mean_balance` is a tolerance on every covariate, a category's first level left out."""

    def run(study: Study) -> Answer:
        import pandas as pd

        import nbpmatch_opt as nbp

        data, constraints = study.data, list(more)
        if cap:
            constraints.append(nbp.MaxSize(cap))
        if min_size:
            constraints.append(nbp.MinSize(min_size))
        if fine_balance:
            constraints.append(nbp.FineBalance(fine_balance))
        if mean_balance:
            columns = pd.get_dummies(data[study.covariates], drop_first=True, dtype=float)
            data = data.assign(**columns)
            constraints.append(nbp.MeanBalance(list(columns), tol=mean_balance, view="comparisons"))
        design = nbp.match(data, constraints=constraints, **(study.arguments | options))
        return Answer(design.objective, design.bound, f"{design.status}, {design.engine}", design)

    return run


def on_a_tenth(contender: Contender) -> Contender:
    """The same call on the first tenth of the rows, to show how time grows."""

    def run(study: Study) -> Answer:
        answer = contender(replace(study, data=study.data.head(len(study.data) // 10)))
        return replace(answer, note=f"{answer.note}, {len(study.data) // 10:,} rows")

    return run


def after_an_install(contender: Contender) -> Contender:
    """With an empty cache of compiled code, so that the cold time includes compiling."""

    def run(study: Study) -> Answer:
        if "numba" not in sys.modules:
            os.environ["NUMBA_CACHE_DIR"] = folder = tempfile.mkdtemp()
            atexit.register(shutil.rmtree, folder)
        return contender(study)

    return run


def forbidding(pairs: int) -> Contender:
    """Each of the first rows may not be compared with the next."""

    def run(study: Study) -> Answer:
        import nbpmatch_opt as nbp

        named = [(row, row + 1) for row in range(min(pairs, len(study.data) - 1))]
        return match(more=[nbp.Forbid(named)])(study)

    return run


def near_in_age(years: float) -> Contender:
    """Age is uniform over 60 years and no part of the distance, so near rows are no nearer in age."""

    def run(study: Study) -> Answer:
        import nbpmatch_opt as nbp

        aged = study.data.assign(
            age=np.random.default_rng(1).permutation(np.linspace(20, 80, len(study.data)))
        )
        return match(more=[nbp.Near("age", years)], caliper_penalty=100)(replace(study, data=aged))

    return run


def spanning(doses: float, **options: Any) -> Contender:
    """Cap 4, fine balance, and a rule of the user's own: each set spans this much in dose."""

    def run(study: Study) -> Answer:
        import nbpmatch_opt as nbp

        class Spans(nbp.SetConstraint):
            def allows(self, center: Any, leaves: Any) -> Any:
                return np.ptp(np.column_stack([center[study.dose], leaves[study.dose]]), axis=1) >= doses

        return match(4, "region", more=[Spans()], **options)(study)

    return run


def holding_slopes(**options: Any) -> Contender:
    """Cap 4, and each covariate's slope within the study's `tol`."""

    def run(study: Study) -> Answer:
        import nbpmatch_opt as nbp

        answer = match(4, more=[nbp.MeanBalance(study.covariates, study.tol, "slope")], **options)(study)
        return replace(answer, note=f"{answer.note}, tol {study.tol:.3g}")

    return run


def cross_check(study: Study) -> Answer:
    import nbpmatch_opt as nbp

    check = nbp.cross_check(nbp.Problem.from_data(study.data, **study.arguments))
    verdicts = ", ".join(
        f"{count} {verdict}" for verdict, count in check.table["verdict"].value_counts().items()
    )
    return Answer(float(check.table["objective"].min()), note=f"agree: {check.agree} ({verdicts})")


def homogeneity_ratio(distance: str, samples: int) -> Contender:
    """ν of the star optimum over the least ν, which the paper proves to be below 2 for a metric.

    Sets weigh size - 1 and there is no caliper. The squared form of the distance is not a metric.
    """

    def run(study: Study) -> Answer:
        from scipy.spatial.distance import pdist

        import nbpmatch_opt as nbp

        metric = {"mahalanobis": "sqeuclidean", "mahalanobis_root": "euclidean"}[distance]
        ratios = []
        for seed in range(samples):
            sample = simulation(len(study.data), seed=seed)
            arguments = sample.arguments | {"caliper": None, "distance": distance}
            x, sets = whitened(sample), nbp.match(sample.data, **arguments).sets
            nu = sum(
                (len(rows) - 1) * pdist(x[rows], metric).mean()
                for rows in sets.groupby(sets).indices.values()
            )
            # Dividing by the bound can only overstate the ratio.
            ratios.append(nu / nbp.match(sample.data, objective="pairwise", gap=1e-4, **arguments).bound)
        return Answer(
            note=f"ν ratio over {samples} samples: mean {np.mean(ratios):.4f}, worst {max(ratios):.4f}"
        )

    return run
