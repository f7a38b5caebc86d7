"""A checked design: its verifier, its summary and its saved form."""
