"""The cases that leave the main path: no noise, a singular start, jumps, and no end."""
