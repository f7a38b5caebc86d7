"""Sensitivity to hidden bias.

The model (Zhang, Small and Heng, arXiv:2401.06909): sets are independent, and a permutation of a set's doses
has probability proportional to exp(rate × Σ dose × u), for an unknown u in [0, 1] on each unit. The rate is
ln Γ / per. Every bound here is on the upper tail; the lower tail is the upper tail of negated outcome scores.
"""
