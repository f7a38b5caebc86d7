"""What is done with a design: diagnostics, tuning, inference and the report."""
