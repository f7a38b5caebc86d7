"""The front door: what users call, built on every layer below."""
