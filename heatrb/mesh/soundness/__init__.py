"""Checks that a mesh is one conforming body, so that heat takes the same way as in the part."""
