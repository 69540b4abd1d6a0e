"""The heat equation as a model: materials, boundary conditions and outputs."""
