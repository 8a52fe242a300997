"""The cases that leave the main path: no noise, a certain start, jumps, no end, far tails."""
