"""Equations that change with the time or with their own solution."""
