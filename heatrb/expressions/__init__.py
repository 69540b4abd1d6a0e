"""From an expression's text to a tree, and from the tree to a program for the kernels."""
