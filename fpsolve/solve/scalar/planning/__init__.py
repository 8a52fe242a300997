"""Make a `Plan`. The heuristics that choose the domain, the grid and the first steps are here.

A plan only has to be roughly right. Its error is measured afterwards, so a poor choice here
usually costs only another attempt. A kink of f that the scan misses is the exception.
"""
