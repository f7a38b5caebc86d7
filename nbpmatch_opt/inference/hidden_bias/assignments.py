"""The ways to assign each set's doses to its units. They depend on no outcome, so they are listed once."""

from __future__ import annotations

import itertools
import math
from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints
from ..statistic import Sets

# Sets with this few assignments are always listed. Others are, smallest first, while the total allows.
_ALWAYS_LISTED = 200
_LISTED_IN_ALL = 300_000
# Each larger set gets a sample of its assignments, as large as this many stored scores allow.
_SAMPLED_SCORES = 2_000_000
_FEWEST_SAMPLED, _MOST_SAMPLED = 200, 2000  # A sample's tail is never under 1 / its size.


@dataclass(frozen=True)
class ListedSets:
    """Sets whose doses are tied in the same pattern, with all their distinct, equally likely assignments.

    Outcome scores sum to zero in a set, so doses can be measured from the set's commonest one, and only the
    others need a place. Assignment k puts the j-th of those on member ``places[k, j]``.
    """

    sets: Ints
    members: Ints
    doses: Floats
    scores: Floats
    places: Ints

    @property
    def one_against_rest(self) -> bool:
        """Whether all doses but one are equal, as in a pair."""
        return self.places.shape[1] == 1

    def values(self, outcomes: Floats) -> Floats:
        """Each set's statistic (a row) under each assignment (a column), from deviations by unit."""
        return self.products(self.scores, outcomes[self.members])

    def products(self, placed: Floats, by_member: Floats) -> Floats:
        """By set and assignment, the sum of each placed value times the value of the member it is put on."""
        total = np.zeros((len(placed), len(self.places)))
        for column, places in zip(placed.T, self.places.T, strict=True):
            total += column[:, None] * by_member.take(places, axis=1)
        return total


@dataclass(frozen=True)
class SampledSets:
    """Sets of one size, each with its observed assignment and independent uniform ones.

    Given that collection, the observed assignment is any one of them with probability proportional to its
    weight in the model. So a bound that holds for all of a set's assignments holds for the collection too.
    """

    sets: Ints
    members: Ints
    shuffled_scores: Floats

    def values(self, outcomes: Floats) -> Floats:
        return (self.shuffled_scores @ outcomes[self.members][:, :, None])[:, :, 0]


class Assignments:
    """The sets whose dose scores vary, in groups that are listed or sampled.

    ``dose_spread`` is, by set, the sum of its higher half of doses less that of its lower half. No two
    assignments' probabilities differ by a factor of more than exp(rate × dose_spread).
    """

    def __init__(self, sets: Sets, dose: Floats, scores: Floats, seed: int) -> None:
        self.sets = sets
        self.dose, self.scores = sets.demeaned(dose), sets.demeaned(scores)
        self.varies = sets.varies(scores)
        half = np.sign(2 * sets.places() + 1 - np.repeat(sets.sizes, sets.sizes))  # -1 lower, 1 higher
        self.dose_spread = sets.sums(self.sorted_within(self.dose) * half)
        self.listed: list[ListedSets] = []
        self.sampled: list[SampledSets] = []
        self.n_values = 0  # assignments, over all the sets
        too_large = self._list_smallest()
        self._sample(too_large, seed)

    def sorted_within(self, values: Floats) -> Floats:
        return values[np.lexsort((values, np.repeat(np.arange(len(self.sets)), self.sets.sizes)))]

    def _list_smallest(self) -> dict[int, list[int]]:
        """List the sets that can be afforded, and return the others by size."""
        too_large: dict[int, list[int]] = defaultdict(list)
        patterns = self._patterns()
        for counts in sorted(patterns, key=_count_assignments):
            count, numbers = _count_assignments(counts), list(patterns[counts])
            affordable = self.n_values + count * len(numbers) <= _LISTED_IN_ALL
            one_against_rest = counts[1:] == (1,)
            if count <= _ALWAYS_LISTED or one_against_rest or affordable:
                self.listed.append(self._listed(counts, patterns[counts]))
                self.n_values += count * len(numbers)
            else:
                too_large[sum(counts)] += numbers
        return too_large

    def _sample(self, by_size: dict[int, list[int]], seed: int) -> None:
        n_units = sum(size * len(numbers) for size, numbers in by_size.items())
        count = min(max(_SAMPLED_SCORES // max(n_units, 1), _FEWEST_SAMPLED), _MOST_SAMPLED)
        # A stream apart from that of the Monte Carlo draws, which start from the same seed.
        rng = np.random.default_rng([seed, 1])
        for numbers in map(np.array, by_size.values()):
            members = self._members(numbers)
            shuffled = np.repeat(self.scores[members][:, None, :], count, axis=1)
            shuffled[:, 1:] = rng.permuted(shuffled[:, 1:], axis=2)
            self.sampled.append(SampledSets(numbers, members, shuffled))
            self.n_values += count * len(numbers)

    def _patterns(self) -> dict[tuple[int, ...], dict[int, list[int]]]:
        """By how often each dose occurs, most first: the sets, each with a unit for each of those doses."""
        patterns: dict[tuple[int, ...], dict[int, list[int]]] = defaultdict(dict)
        for number in np.flatnonzero(self.varies).tolist():
            start = self.sets.starts[number]
            doses = self.dose[start : start + self.sets.sizes[number]].tolist()
            unit_with = {dose: start + place for place, dose in enumerate(doses)}
            levels, counts = zip(*Counter(doses).most_common(), strict=True)
            patterns[counts][number] = [unit_with[level] for level in levels]
        return patterns

    def _listed(self, counts: tuple[int, ...], units_by_set: dict[int, list[int]]) -> ListedSets:
        numbers, units = np.array(list(units_by_set)), np.array(list(units_by_set.values()))
        commonest, others = units[:, :1], np.repeat(units[:, 1:], counts[1:], axis=1)
        return ListedSets(
            sets=numbers,
            members=self._members(numbers),
            doses=self.dose[others] - self.dose[commonest],
            scores=self.scores[others] - self.scores[commonest],
            places=_placements(counts),
        )

    def _members(self, numbers: Ints) -> Ints:
        return self.sets.starts[numbers, None] + np.arange(self.sets.sizes[numbers[0]])


def _placements(counts: tuple[int, ...]) -> Ints:
    """A row for each way to choose the members that get each dose but the commonest."""
    placements: list[tuple[int, ...]] = [()]
    for count in counts[1:]:
        longer = []
        for taken in placements:
            free = sorted(set(range(sum(counts))) - set(taken))
            longer += [taken + more for more in itertools.combinations(free, count)]
        placements = longer
    return np.array(placements)


def _count_assignments(counts: tuple[int, ...]) -> int:
    """The multinomial coefficient."""
    placed = itertools.accumulate(counts)
    return math.prod(math.comb(total, count) for total, count in zip(placed, counts, strict=True))
