"""The best parameters under constraints on the outputs' statistics."""
