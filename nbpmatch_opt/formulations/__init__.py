"""The Pyomo models. Each is built from plain arrays, so that a worker process can build it."""
