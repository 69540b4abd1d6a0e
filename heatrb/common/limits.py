"""Limits that several layers check."""

MAX_ROWS = 2**27  # of any one sample
