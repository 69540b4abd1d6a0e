"""Sparse linear solves for many samples at once. Knows no heat equation."""
