"""The solvers for a continuum of states.

                                 Equation and evolution   Plan and answer
The ideal observer on data       `inference`              `inference`
The ideal observer on a path     `path`                   `noise_free`
A delta rule's squared error     `moments`                `moments`
A delta rule's joint density     `modes`                  `joint`

`jumps` is the operator that they share.
"""
