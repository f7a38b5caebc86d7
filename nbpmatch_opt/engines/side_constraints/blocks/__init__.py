"""Sets that are more than a sum of comparisons, and have nearly one size: the blocks of a trial, or tuples.

Each module has one part of the work:

    costs          what each block would cost with each unit in place of one of its members
    rematching     a first design, and better ones, by a run of assignment problems
    recombination  the best blocks of several designs
    floor          a bound from each unit's nearest partners
    clusters       a higher bound, from cuts on clusters that do not divide into blocks
"""
