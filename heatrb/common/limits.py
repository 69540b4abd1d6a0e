"""Limits that several layers check."""

MAX_ROWS = 2**27  # of any one sample
MAX_STEPS = 100_000  # in time
