"""Matching under side constraints. `search` lists the steps, and stops at the first that meets the gap.

    roles               proves and finds what it can without distances
    matchings           for pairs: prices the rows, solves what is left exactly, and combines the matchings
    heuristic           prices the units, and builds a design from the prices
    column_generation   solves the LP over every set
    integer             closes the gap, with integer models on the sets that can matter

They work on `problem.programme`, take their bounds from `prices` and `pricing`, and keep the best
design and bound in an `incumbent`.

Their constants set only how much effort goes where, unless they are named as a tolerance or a margin. A cost
among them is a multiple of the *typical cost*, the mean distance to a nearest partner. A price's *size* is
the typical cost plus its magnitude.
"""
