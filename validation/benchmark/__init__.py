"""Time against achieved error, for fpsolve and its peers in one run."""
