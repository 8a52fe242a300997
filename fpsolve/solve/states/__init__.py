"""The solver for a world of N states, whose belief has N − 1 dimensions."""
