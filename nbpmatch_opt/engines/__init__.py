"""Solve a problem. Each stage turns it into simpler ones for the next stage, and maps the outcome back.

    open_limits                      settles each limit that was given as "min" or "max"
    weighted_view                    holds the weighted view of balance where sets are too large to list
    strata                           solves strata apart, where no rule ties them together
    huge_prices                      solves again at lower prices, if rounding hid the distances beside them
    routing                          picks `edge_cover` if a matching can hold the rules, or else
    side_constraints.priced_counts   settles the counts whose price dwarfs every distance
    side_constraints.search          finds the cheapest design, and its bound

Afterwards `widening` chooses among equally cheap designs.

No stage calls an earlier one, which `lint-imports` enforces. The two that settle goals do so through
`lexicographic`: limits above `strata`, as they span the strata, and counts below it.
"""
