"""Reduced models: a model's equations, projected on a given basis. They know no physics."""
