"""Reduced-basis surrogates: the equations, projected on a few of their own solutions."""
