"""Make a `Plan`. All the solver's heuristics are here.

A plan only has to be roughly right. Its error is measured afterwards, so a poor choice here costs
another attempt, and not a wrong answer.
"""
