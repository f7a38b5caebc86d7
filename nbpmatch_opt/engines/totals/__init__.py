"""A user's model of totals, solved by the side-constraint engine.

The model's rows join the task's own, and its objective takes the place of the distance. Its variables are
totals that no set adds to. Pricing, the master LP, the chains and the integer models then work as ever.

    summands    what each comparison, set and discard adds to each total
    statement   the task, with the model scaled to the engine's tolerances
    alone       the model by itself: its variables for given totals, its prices, and its bound from cuts
    state       the incumbent and the ascent, where they must ask the model
    search      the list of steps
"""
