"""The error of the mesh and of the time steps: how it is measured, corrected and refined away."""
