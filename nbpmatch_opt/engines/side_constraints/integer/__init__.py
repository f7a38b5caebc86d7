"""From the LP to a design and a proof, by integer models of growing size."""
