"""The plain record of a design: its verifier, its summary and its saved form."""
