"""From a problem to a checked design: the public calls, and the choice of engine."""
