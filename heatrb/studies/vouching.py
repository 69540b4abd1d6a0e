"""What a refinement study cannot see: errors that all of its meshes share."""

from dataclasses import replace

import numpy as np

from heatrb.common.errors import caution
from heatrb.discretisation.checking import say_doubts
from heatrb.discretisation.correction import UNVOUCHED
from heatrb.model.levels import levels_of
from heatrb.model.parameters import with_point
from heatrb.model.protocol import Model
from heatrb.studies.refinement import Studies, Study

FOR_THE_POLYGON = "the limit is that of the mesh's flat facets, and not of the curve through them"


def with_blind_spots(
    studies: Studies, given: Model, finest: Model, *, is_adaptive: bool, is_nested: bool = True
) -> Studies:
    """The studies, each with a note on any such error.

    `is_nested` says that the finer meshes were made from the given one, and so keep its polygon.
    """
    first, medians = levels_of(given), given.random.median()[None]
    rows = np.vstack(
        [with_point(each.parameters, medians) for each in studies[:: len(given.outputs)]]
    )
    is_polygon = is_nested and first.shapes() is not None
    # A refined polygon no longer shows its curve, and would be doubted for that alone.
    doubts = (first if is_polygon else levels_of(finest)).doubts(rows)
    doubts += first.lasting_doubts() if is_nested else []
    say_doubts(doubts)

    def doubted(study: Study) -> Study:
        is_met = study.tolerance_met and not is_adaptive  # which alone counts the mesh's error
        return replace(study, note=UNVOUCHED, asymptotic=False, tolerance_met=is_met)

    if doubts:
        return Studies(map(doubted, studies))
    if is_polygon:
        caution(
            f"{FOR_THE_POLYGON}. For that of the curve, use heatrb run --converge. If the part is "
            "faceted, set curves = false under [mesh]."
        )
        return Studies(replace(each, note=each.note or FOR_THE_POLYGON) for each in studies)
    return studies
