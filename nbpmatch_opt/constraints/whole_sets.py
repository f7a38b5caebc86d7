"""A user's own rule on whole sets."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..errors import InputError, listed
from ..problem.constraint import Constraint, Finding
from ..problem.programme.candidates import require_cap
from ..problem.rules import Rules
from ..problem.sample import Sample
from ..problem.stars import Stars
from .user_columns import Members, ReadColumns

SETS_SAMPLED = 200  # of each size, to learn which columns the rule reads


class SetConstraint(Constraint):
    """A rule that each matched set must meet. Subclass it and write `allows`. It needs a `MaxSize`.

    Examples
    --------
    >>> import numpy as np
    >>> class DoseRange(nbp.SetConstraint):
    ...     def allows(self, center, leaves):
    ...         highest = np.maximum(center["dose"], leaves["dose"].max(axis=1))
    ...         lowest = np.minimum(center["dose"], leaves["dose"].min(axis=1))
    ...         return highest - lowest >= 0.3
    >>> constraints = [nbp.MaxSize(4), DoseRange()]
    >>> nbp.match(nbp.datasets.simulated(12), "dose", ["x1"], constraints=constraints).violations
    ()
    """

    @abstractmethod
    def allows(self, center: Any, leaves: Any) -> Any:
        """True or false for each of k sets of one size, from its own members alone.

        `center["column"]` is a NumPy array of shape (k,), and `leaves["column"]` one of shape (k, size - 1).
        The answer must not depend on the order of a set's leaves. A pair's center has the higher dose; a pair
        of equal doses must be allowed with either unit as its center.
        """

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"

    def _impose(self, rules: Rules, sample: Sample) -> None:
        rules.allowed_sets.append(_Verdicts(self, sample))

    def _check(self, stars: Stars, sample: Sample) -> Finding:
        verdicts, refused = _Verdicts(self, sample), []
        for members in stars.members_by_size():
            refused += members[~verdicts(members[:, 0], members[:, 1:]), 0].tolist()
        achieved = f"{len(refused):,} not allowed"
        if refused:
            achieved += f", centered on {listed(sample.ids[refused])}"
        return Finding("only sets that it allows", achieved, not refused)

    def _obstacle(self, rules: Rules, sample: Sample, settings: Any) -> None:
        require_cap(rules, sample.n, f"the SetConstraint {self!r}")


class _Verdicts:
    """Asks a user's rule about sets of the sample's units."""

    def __init__(self, constraint: SetConstraint, sample: Sample) -> None:
        self.constraint, self.sample = constraint, sample
        self.columns = ReadColumns(sample, repr(constraint), "allows")

    def __call__(self, centers: Ints, leaves: Ints) -> Bools:
        allowed, dose = self._asked(centers, leaves), self.sample.dose
        if leaves.shape[1] == 1:
            is_tied = allowed if dose is None else allowed & (dose[centers] == dose[leaves[:, 0]])
            tied = np.flatnonzero(is_tied)
            allowed[tied] = self._asked(leaves[tied, 0], centers[tied, None])
        return allowed

    def traits(self, sizes: range) -> list[Floats]:
        random = np.random.default_rng(0)
        for size in sizes:
            # Steps that add up to less than n give different units.
            steps = random.integers(1, self.sample.n // size + 1, (SETS_SAMPLED, size))
            members = np.sort(
                (random.integers(self.sample.n, size=(SETS_SAMPLED, 1)) + steps.cumsum(axis=1))
                % self.sample.n
            )
            self(members[:, -1], members[:, :-1])
        self.columns.frozen = True
        return list(self.columns.values())

    def _asked(self, centers: Ints, leaves: Ints) -> Bools:
        if not len(centers):
            return np.empty(0, bool)
        given = self.constraint.allows(Members(self.columns, centers), Members(self.columns, np.sort(leaves)))
        allowed = np.array(given)
        if allowed.dtype != bool or allowed.shape not in ((), centers.shape):
            raise InputError(
                f"{self.constraint!r}: allows must return one true or false for each of the {len(centers):,} "
                f"sets, and it returned {allowed.dtype} of shape {allowed.shape}. Reduce over each "
                "set's leaves with axis=1."
            )
        return np.broadcast_to(allowed, centers.shape).copy()
