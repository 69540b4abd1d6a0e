"""The equations, projected on a few of their own solutions."""
