"""A built basis, and how its values come from the model or from a surrogate."""

from heatrb.estimation.basis import Basis

__all__ = ["Basis"]
