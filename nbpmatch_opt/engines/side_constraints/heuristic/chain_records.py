"""The records that the eviction chains work on. Every value is a reduced cost, unless it is a row's."""

from typing import Any, NamedTuple

from .chain_kernel import RANKS
from .layouts import record

# `dose` is a rank. `opening`, `leaving` and `comparison` are what the unit adds as a center, if it is left
# out, and by its comparison as a leaf. `moved_in` is the last chain that placed it.
UNIT = record(
    whole="node dose center size first next previous arc higher lower moved_in best_center",
    real="price opening leaving comparison",
    flags="must_be_placed is_listed has_changed",
)
# `ranked` holds the values of the node's best leaves, and `gain` what those after the first would add.
# `latest` is the twin that was last freed, and so is the likeliest to have room.
NODE = record(
    whole="first_unit count latest first_arc last_arc", real="gain", extra=[("ranked", "f4", RANKS)]
)
ARC = record(whole="node", real="value", flags="breaks")
CHANGE = record(whole="change center leaf arc")
ERRAND = record(whole="kind unit origin", real="credit")
# The search aims a little inside the limits. `limit` is the aim that the row's price belongs to.
ROW = record(
    real="lower upper aim_lower aim_upper limit grain price value change "
    "stiffness softest stiffest waste_allowed",
    flags="is_touched",
)
TOTAL = record(real="change", flags="is_touched")
# The running state of the search. `total` is the design's cost, less a constant.
CHAIN = record(
    whole="chance number changes errands moves work fewest most strays listed_strays changed touched broken",
    real="reduced credit steer_sets steer_discards noise least_noise temperature "
    "penalty mendable total best_total stiffening easing softening",
    flags="one_sided",
    whole_type="i8",
)


class Ledger(NamedTuple):
    """The rows and the totals, with room to list the totals that a chain touched and the rows it moved."""

    rows: Any
    totals: Any
    touched: Any
    moved: Any
