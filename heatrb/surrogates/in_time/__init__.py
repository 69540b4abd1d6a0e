"""The Galerkin surrogate of a linear problem in time."""
