"""The terms that a likelihood model can bear. With too many for its events, it overstates every ratio."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .conditional import Strata
from .covariate_model import CovariateModel
from .least_squares import fitted
from .observations import Observations
from .survival import log_rank_scores
from .term_tuning import Unexplained

FITTED_DOSE = "fitted dose"
_EVENTS_PER_TERM = 15
_SETS_PER_TERM = 8  # where errors are clustered by set
_FEWEST_TERMS = 3
LEAST_SCORE = 4.0  # a χ² that chance passes one time in twenty


def events_of(strata: Strata) -> int:
    """A set of k rows tells no more than k - 1 events would."""
    return int(min(strata.events.sum(), len(strata.rows) - len(strata.sets)))


def bearable(
    model: CovariateModel, given: Observations, strata: Strata, n_effects: int = 1
) -> CovariateModel:
    """If the terms are too many, the dose that they predict stands for them, beside the strongest few.

    That one term removes their confounding. The others keep the ratio near that of the whole model.
    """
    rows, terms = given.rows, list(model.terms.values())
    room = events_of(strata) // _EVENTS_PER_TERM - n_effects
    if len(rows.place) > len(given.units):
        room = min(room, len(strata.sets) // _SETS_PER_TERM)
    room = max(room, _FEWEST_TERMS)
    if len(terms) <= room:
        return model
    by_unit = list(map(rows.means, terms))[: len(given.units) // 2]
    kept = {FITTED_DOSE: fitted([given.dose], by_unit)[0][rows.place]}
    if len(terms) - len(model.chosen) <= room:
        kept |= {name: values for name, values in model.terms.items() if name not in model.chosen}
    outcome = rows.outcome if rows.event is None else log_rank_scores(given)
    left = Unexplained(np.array([*kept.values(), given.dose[rows.place]]), outcome[None])
    candidates, names = np.array([values - values.mean() for values in terms]), list(model.terms)
    for _ in range(room - len(kept)):
        scores = left.scores(candidates)
        best = int(scores.argmax())
        if scores[best] < LEAST_SCORE:
            break
        left.explain_by(candidates[best])
        kept[names[best]] = terms[best]
    own = "; ".join(list(kept)[1:]) or "none"
    words = (
        f"{model.in_words}. The events are few, so these and the chosen terms enter through the dose that "
        f"they predict. With a coefficient of their own: {own}"
    )
    # Few of the chosen terms now meet the outcome, so the search takes less from its residuals.
    return replace(model, terms=kept, in_words=words, allowance=model.allowance**0.5)
