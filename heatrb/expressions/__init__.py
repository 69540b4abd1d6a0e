"""The expression compiler: from text to a tree, and from the tree to a program for the kernels."""
