"""Optimal non-bipartite full matching on a continuous dose."""
