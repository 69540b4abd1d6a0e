"""A model on a sequence of ever finer meshes."""

from heatrb.common.errors import InputError
from heatrb.model.protocol import MeshModel, Model

_MAX_UNKNOWNS = 2_000_000


def hierarchy(model: Model, levels: int) -> list[Model]:
    """The model and its refinements, coarsest first."""
    if levels == 1:
        return [model]
    if not isinstance(model, MeshModel):
        raise InputError("levels: this model has no mesh to refine. Use a heat or form model.")
    models = [model]
    while len(models) < levels:
        models.append(models[-1].refined())
        growth = models[-1].unknowns / models[-2].unknowns
        finest = models[-1].unknowns * growth ** (levels - len(models))
        if finest > _MAX_UNKNOWNS:
            raise InputError(
                f"levels: the finest of {levels} meshes would have about {finest:.1e} unknowns; "
                f"the limit is {_MAX_UNKNOWNS:,}. Use fewer levels, or a coarser first mesh."
            )
    return list(models)
