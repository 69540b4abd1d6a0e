"""The view factors of a heat model's enclosures, as a user sees them."""

from typing import TYPE_CHECKING

import numpy as np

from heatrb.heat.paths import titled
from heatrb.heat.terms.enclosure import Enclosure
from heatrb.model.abilities import Views

if TYPE_CHECKING:
    from heatrb.heat.model import HeatModel


def views_of(model: "HeatModel") -> list[Views]:
    found = []
    for term in (each for each in model.problem.terms if isinstance(each, Enclosure)):
        cavity = model.discretisation.assembly.cavities[term.key]
        names = [
            titled(f"surfaces[{number + 1}]", origin.place)
            + (f" ({origin.side})" if origin.side else "")
            for number, origin, _ in term.surfaces
        ]
        patches, faces = cavity.patches, []
        corners = patches.nodes[:, : model.mesh.dimension]
        for number in range(len(names)):
            fronts, backs = (np.unique(patches.tiles.facets[k == number]) for k in patches.surfaces)
            faces.append(np.vstack([corners[fronts], corners[backs, ::-1]]))
        found.append(Views(term.key, names, faces, cavity.surface_factors()))
    return found
