"""Linear solvers, time stepping and Newton's method for many samples at once. Knows no heat."""
