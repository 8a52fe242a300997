"""Ways to advance a linear system in time."""
