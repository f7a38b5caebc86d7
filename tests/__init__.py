"""A regular package, so that an installed package named `tests` cannot hide it from a worker."""
