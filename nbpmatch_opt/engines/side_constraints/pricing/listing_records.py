"""The records that the listing of sets works on. Every value is a part of a reduced cost."""

from typing import NamedTuple

import numpy as np

from ....arrays import Floats, Ints, Records

# One of a center's leaves, for sets of one size. `a`, `b` and `c` are as in `set_floors`, and `rank` is its
# dose's less the center's. It `is_tied` if the center or another option has that dose.
OPTION = np.dtype(
    [(name, "f8") for name in ("value", "a", "b", "c", "key")]
    + [(name, "i8") for name in ("column", "rank", "is_tied")]
)
# The search at one depth: the option that it chose, and sums over the options before it. `best` is an entry
# of the dynamic programme, and `rank` one of the members' in order.
DEPTH = np.dtype(
    [(name, "f8") for name in ("partial", "sum_a", "sum_b", "best")]
    + [(name, "i8") for name in ("chosen", "rank", "column")]
)
# What one search is for: a center's row, a number of leaves, how many members are low, and how many options
# there are. `scale` is the s of `set_floors`, and a and b are measured from `a0` and `b0` in its losses.
# With `opening`, the options' floors add up to a floor under a set.
CASE = np.dtype(
    [(name, "f8") for name in ("scale", "a0", "b0", "opening")]
    + [(name, "i8") for name in ("row", "n_leaves", "n_low", "n_options")]
)


class Batch(NamedTuple):
    """A row for each center, and a column for each of its candidate leaves."""

    centers: Ints
    opening: Floats  # what the center adds
    threshold: Floats  # only sets below it are wanted
    beyond: Floats  # a floor under what any other leaf adds
    leaves: Ints
    supply: Ints  # how often a set can take each; 0 for a column that is not used
    distance: Floats
    value: Floats  # what the leaf adds apart from its distances and the set's charges
    between: Floats  # the distances among the candidates; empty if they do not count


class Shapes(NamedTuple):
    """`to_center` and `between_leaves` weigh the distances of a set, by its number of leaves."""

    fewest: int
    to_center: Floats
    between_leaves: Floats
    dose_rank: Ints  # by node
    scale: float  # the s of `Batch.beyond`, or 0 if the slope has no price
    is_weighted: bool
    by_owner: bool  # whether to list only the sets that a center owns, as `set_floors` defines it
    per_set: float  # what a center adds beyond what it would add as a leaf


class Listing(NamedTuple):
    """By center and number of leaves, the best `held` sets. `value` is a heap, with the worst on top."""

    held: Ints
    value: Floats
    leaves: Ints
    dropped: Floats  # by center: a floor under its other sets of candidates
    unseen: Floats  # likewise, under its sets with a leaf that is no candidate

    @classmethod
    def sized(cls, height: int, most_leaves: int, length: int) -> "Listing":
        shape = (height, most_leaves + 1, length)
        heaps = np.zeros(shape[:2], np.int64), np.empty(shape), np.empty((*shape, most_leaves), np.int64)
        return cls(*heaps, np.full(height, np.inf), np.full(height, np.inf))


class Search(NamedTuple):
    """Working space, since the kernel allocates nothing."""

    cases: Records  # one of CASE
    options: Records  # of OPTION, in the order of choice. A twin appears as often as a set can take it.
    path: Records  # of DEPTH
    floors: Floats  # by depth and option: under the sets that go on with it
    leaf_floors: Floats  # by column

    @classmethod
    def sized(cls, width: int, most_leaves: int) -> "Search":
        options, path = np.zeros(width * most_leaves, OPTION), np.zeros(most_leaves + 1, DEPTH)
        return cls(np.zeros(1, CASE), options, path, np.empty((most_leaves, len(options))), np.empty(width))
