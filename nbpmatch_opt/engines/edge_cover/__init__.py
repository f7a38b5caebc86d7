"""Designs that a matching gives exactly: the full match without side constraints, and pairs."""
