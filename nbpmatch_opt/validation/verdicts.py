"""Hold the runs against each other, and set out the result."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from ..problem.status import Status, Verdict
from .runs import FINISHED, Run

FAULTS = {Verdict.DISAGREES, Verdict.FAILED}
COLUMNS = ["method", "engine", "objective", "bound", "status", "seconds", "verdict", "note", "independent"]


@dataclass(frozen=True, eq=False, repr=False)
class CrossCheck:
    """`agree` is True if at least two runs finished, and no run failed or contradicts another.

    A design in hand must also be within the gap of what a run proves.

    `table` has a row for each run, with the verdict "agrees", "disagrees", "failed", "inconclusive"
    or "skipped". Its column `independent` marks the runs whose proof owes nothing to the engines of "auto".
    """

    agree: bool
    table: pd.DataFrame

    def _headline(self) -> str:
        counts = self.table["verdict"].value_counts(sort=False)
        tally = ", ".join(f"{verdict}: {count}" for verdict, count in counts.items())
        if FAULTS & set(counts.index):
            return f"The methods DO NOT agree ({tally})."
        if not self.agree:
            return f"The check is inconclusive ({tally})."
        has_proof = self.table["status"].isin([*FINISHED, Status.CERTIFIED])
        if not (has_proof & self.table["independent"]).any():
            return f"The methods agree ({tally}), but no independent run finished."
        return f"The methods agree ({tally})."

    def __repr__(self) -> str:
        table = self.table.drop(columns="note")
        formats = {"objective": "{:,.6f}".format, "bound": "{:,.6f}".format, "seconds": "{:.2f}".format}
        notes = [f"{row.method}: {row.note}" for row in self.table.itertuples() if row.note]
        text = table.to_string(index=False, formatters=formats, na_rep="")
        return "\n".join([text, *notes, self._headline()])

    def _repr_html_(self) -> str:
        return f"{self.table.to_html(index=False, na_rep='')}<p>{self._headline()}</p>"


def judged(runs: list[Run], gap: float) -> CrossCheck:
    verdicts = [_verdict(run, runs, gap) for run in runs]
    table = pd.DataFrame([vars(run) for run in runs]).assign(verdict=verdicts)[COLUMNS]
    agreeing = [run for run, verdict in zip(runs, verdicts, strict=True) if verdict == Verdict.AGREES]
    is_confirmed = not runs[0].is_given or verdicts[0] == Verdict.AGREES
    enough = sum(run.finished or run.is_given for run in agreeing) >= 2
    return CrossCheck(enough and is_confirmed and FAULTS.isdisjoint(verdicts), table)


def _verdict(run: Run, runs: list[Run], gap: float) -> Verdict:
    if run.status in (Status.FAILED, Status.SKIPPED):
        return Verdict(run.status)
    # A design that has passed the verifier is a fact, so the fault lies with the proof that denies it.
    if any(run.rules_out(other) for other in runs):
        return Verdict.DISAGREES
    if run.status == Status.CONSISTENT:
        return Verdict.AGREES
    finished = [other for other in runs if other.finished and other is not run]
    if run.is_given:
        confirmed = any(other.confirms(run, gap) for other in finished)
        if not confirmed and finished:
            run.note = f"no run proves it within {gap:.4%} of the best"
    else:
        confirmed = bool(finished or runs[0].is_given) and run.status != Status.TIME_LIMIT
    return Verdict.AGREES if confirmed else Verdict.INCONCLUSIVE
