"""Meshes: their geometry, their refinement and their files."""
