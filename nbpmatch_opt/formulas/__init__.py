"""Formulas as R writes them: their syntax, their functions, and the columns that they stand for."""
