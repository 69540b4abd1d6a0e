"""A model on a sequence of ever finer meshes."""

from heatrb.common.errors import InputError
from heatrb.model.abilities import Hierarchy
from heatrb.model.protocol import Model
from heatrb.model.traits import traits_of

_MAX_UNKNOWNS = 2_000_000  # refuses at once what would exhaust the memory after minutes


def levels_of(model: Model) -> Hierarchy:
    """The model's hierarchy, or an InputError if it has no mesh."""
    if (levels := traits_of(model).levels) is None:
        raise InputError("levels: this model has no mesh to refine. Use a heat or form model.")
    return levels


def refined(model: Model) -> Model:
    """The model on a mesh of half the width, in the same wrappers."""
    return traits_of(model).rewrap(levels_of(model).refined())


def sharper(model: Model) -> Model:
    """The model with a far smaller mesh error, in the same wrappers."""
    return traits_of(model).rewrap(levels_of(model).sharper())


def hierarchy(model: Model, levels: int) -> list[Model]:
    """The model and its refinements, coarsest first."""
    models = [model]
    while len(models) < levels:
        models.append(refined(models[-1]))
        before, now = (levels_of(each).unknowns for each in models[-2:])
        finest = now * (now / before) ** (levels - len(models))
        if finest > _MAX_UNKNOWNS:
            raise InputError(
                f"levels: the finest of {levels} meshes would have about {finest:.1e} unknowns; "
                f"the limit is {_MAX_UNKNOWNS:,}. Use fewer levels, or a coarser first mesh."
            )
    return models
