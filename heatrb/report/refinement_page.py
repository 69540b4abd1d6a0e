"""The report of a mesh-refinement study."""

from functools import partial

from heatrb.report.convergence import draw_errors, draw_means
from heatrb.report.curves import MOST_PANELS
from heatrb.report.labels import Labels
from heatrb.report.page import Origin, Picture, panel, render
from heatrb.studies.refinement import Studies, Study


def refinement_page(studies: Studies, origin: Origin, is_adaptive: bool = False) -> bytes:
    pictures = [_pictures(study, origin.labels) for study in studies[:MOST_PANELS]]
    return render(
        "refinement.html", origin, studies=studies, pictures=pictures, is_adaptive=is_adaptive
    )


def _pictures(study: Study, labels: Labels) -> list[Picture]:
    return [
        panel(partial(draw, study=study, labels=labels), description)
        for draw, description in (
            (draw_means, "The mean on each mesh, and the limit"),
            (draw_errors, "The errors against the mesh width"),
        )
    ]
