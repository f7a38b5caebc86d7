"""A matching problem as data: the units, the cost of comparing two, and the settings."""
