"""Each formulation as it stands on paper, over the whole graph, in Pyomo alone.

Run one with `python -m models.edge_cover`, and compare them all with `python -m models`.
"""
