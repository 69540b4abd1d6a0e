"""Model values: from the store if they are there, else from an executor."""
