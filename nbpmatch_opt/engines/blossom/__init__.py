"""Edmonds' blossom algorithm, and the pricing that proves its matching optimal among all pairs."""
