"""Side constraints: a bound by column generation, then integer models on the sets that can matter."""
