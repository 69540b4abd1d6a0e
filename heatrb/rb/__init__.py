"""The greedy, the reference means, and the online fit with its error. Knows no PDE."""
