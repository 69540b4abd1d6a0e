"""Utilities that every layer shares: errors, array types, text files, progress, hashes."""
