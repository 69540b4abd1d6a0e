"""A function of the parameters and random inputs together, fitted to solves."""
