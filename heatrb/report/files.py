"""The tables, pictures and pages of a results folder, by file name."""

from heatrb.common.tables import csv_bytes
from heatrb.mesh.files import vtu_bytes
from heatrb.report.convergence import refinement_figure
from heatrb.report.curves import Curves
from heatrb.report.explore_page import explore_page
from heatrb.report.fields import draw_maps
from heatrb.report.page import Origin
from heatrb.report.refinement_page import refinement_page
from heatrb.report.run_page import Build, run_page
from heatrb.report.style import png
from heatrb.statistics.summaries import Analysis
from heatrb.studies.refinement import Studies


def run_files(analysis: Analysis, build: Build, origin: Origin) -> dict[str, bytes]:
    whole = analysis.in_total()
    main = Curves(whole, build.space, origin.labels).main_figure(origin.title)
    files = {"report.html": run_page(whole, build, origin), "mean.png": png(main)}
    if tables := [history.columns(name) for name, history in analysis.histories.items()]:
        files["history.csv"] = csv_bytes(
            {k: [x for each in tables for x in each[k]] for k in tables[0]}
        )
    if analysis.series:
        files["explore.html"] = explore_page(whole, build.space, origin)
    if maps := analysis.maps:
        files["maps.png"] = png(draw_maps(maps, origin.units))
        files["maps.vtu"] = vtu_bytes(maps.mesh, maps.fields())
    return files


def refinement_files(
    studies: Studies, origin: Origin, is_adaptive: bool = False
) -> dict[str, bytes]:
    return {
        "refinement.html": refinement_page(studies, origin, is_adaptive),
        "refinement.png": png(refinement_figure(studies, origin.labels)),
    }
