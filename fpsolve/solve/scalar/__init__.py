"""The machinery for a belief that is one number: its equation, domain, grid and evolution."""
