"""Whole questions: the statistics of a sweep, mesh refinement, the paper's experiments."""
