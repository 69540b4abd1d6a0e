"""All but the mean: the distribution, Sobol indices, and maps over the mesh."""
