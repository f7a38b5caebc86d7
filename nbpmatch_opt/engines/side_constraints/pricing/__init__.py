"""Find the sets of low reduced cost, over the whole graph."""
