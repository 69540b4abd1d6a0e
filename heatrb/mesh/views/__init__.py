"""View factors between the surfaces of a mesh, by quasi-Monte Carlo ray tracing."""
