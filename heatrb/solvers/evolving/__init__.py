"""Time-dependent and nonlinear problems: time stepping and Newton's method."""
