"""Draws each bundled case for the docs, and holds its mean against direct sampling."""

import warnings

import numpy as np

import heatrb
from benchmarks.output import print_table
from benchmarks.problems import CASES, sobol_sample
from heatrb.case.examples import examples
from heatrb.heat.model import HeatModel
from heatrb.report.curves import PANEL, Curves
from heatrb.report.fields import Field, field_figure
from heatrb.report.labels import Labels
from heatrb.report.style import new_figure, png
from heatrb.studies.analysis import AnalysisRequest, analyse

_IMAGES = CASES.parent / "docs" / "images" / "gallery"
_LEAST_DRAWN = 250  # points of a mesh
_SETS, _ROWS = 8, 1024
_FEWER = {"fire_test": 8, "sealed_box": 8, "satellite_panel": 8, "calculix": 32, "power_module": 32}


def _figure(case, basis):
    """A heat case shows its typical temperature, and any other its first output's mean and band."""
    model, labels = case.model, Labels(case.units)
    if isinstance(model, HeatModel) and len(model.mesh.points) >= _LEAST_DRAWN:
        typical = model.temperatures(model.parameters.centre(), model.random.median()[None])[0]
        return field_figure(model.mesh, [Field("temperature", typical)], labels)
    found = analyse(
        basis, basis.sweep(), AnalysisRequest(quantiles=(0.05, 0.95), curves=True), swept=True
    )
    figure, (axes,) = new_figure(size=PANEL)
    curves = Curves(found, model.parameters, labels)
    curves.mean(axes, *curves.slices()[0])
    return figure


def run(only=None):
    rows = []
    _IMAGES.mkdir(exist_ok=True)
    for name in only or sorted(examples().keys() - {"heat_paper"}):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", heatrb.HeatrbWarning)
            case = heatrb.load_case(CASES / f"{name}.toml")
            basis, model = heatrb.build(case, mesh_error=False), case.model
            mu = model.parameters.centre()
            (_IMAGES / f"{name}.png").write_bytes(png(_figure(case, basis), dpi=64))
            found = basis.estimate(mu, output=model.outputs[0])
            count = _ROWS // _FEWER.get(name, 1)
            means = [
                model.evaluate(mu, sobol_sample(model, count, k))[:, 0].mean() for k in range(_SETS)
            ]
        direct = f"{np.mean(means):.6g} ± {2.36 * np.std(means, ddof=1) / _SETS**0.5:.1g}"
        rows.append(
            [name, found.output, str(mu), f"{found.mean:.6g} ± {found.half_width:.1g}", direct]
        )
    print_table(["case", "output", "at", "heatrb", "direct sampling"], rows)
