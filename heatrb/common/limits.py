"""Limits that several layers check."""

MAX_SAMPLES = 2**27  # points in any one sample; keeps a mistyped size from running without end
MAX_STEPS = 100_000  # time steps in one run, for the same reason
