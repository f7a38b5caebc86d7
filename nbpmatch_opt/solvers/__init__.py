"""Adapters to outside solvers. Each runs in a worker process and knows nothing of doses."""
