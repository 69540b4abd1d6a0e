"""Expected values with error bars for every design parameter.

The names below are the public interface. They load on first use, so that the command line starts
without SciPy, numba or Matplotlib.
"""

import importlib
from typing import TYPE_CHECKING, Any

from heatrb._version import __version__ as __version__

_HOMES = {
    "Basis": "estimation",
    "Case": "case.loading",
    "CommandModel": "model.command.model",
    "ComputationError": "common.errors",
    "Estimate": "control_variates.results",
    "FormModel": "forms.model",
    "FunctionModel": "model.function",
    "HeatrbError": "common.errors",
    "HeatrbWarning": "common.errors",
    "InputError": "common.errors",
    "Interval": "common.interval",
    "Model": "model.protocol",
    "ParameterSpace": "model.parameters",
    "RandomField": "forms.random_fields",
    "RandomInputs": "model.inputs",
    "Term": "forms.terms",
    "UMBridgeModel": "model.umbridge",
    "build": "project.building",
    "calibrate": "project.calibrating",
    "check_model": "model.checks",
    "continue_on_failure": "model.failing",
    "diagnose": "project.diagnosing",
    "draw_maps": "report.fields",
    "load": "project.loading",
    "load_case": "case.loading",
    "make_case": "case.making",
    "optimize": "project.optimizing",
    "probability": "project.risks",
    "refine": "project.refining",
    "temperature_maps": "statistics.maps",
    "theory": "studies.paper.theory",
}
__all__ = list(_HOMES)

if TYPE_CHECKING:
    from heatrb.case.loading import Case as Case
    from heatrb.case.loading import load_case as load_case
    from heatrb.case.making import make_case as make_case
    from heatrb.common.errors import ComputationError as ComputationError
    from heatrb.common.errors import HeatrbError as HeatrbError
    from heatrb.common.errors import HeatrbWarning as HeatrbWarning
    from heatrb.common.errors import InputError as InputError
    from heatrb.common.interval import Interval as Interval
    from heatrb.control_variates.results import Estimate as Estimate
    from heatrb.estimation import Basis as Basis
    from heatrb.forms.model import FormModel as FormModel
    from heatrb.forms.random_fields import RandomField as RandomField
    from heatrb.forms.terms import Term as Term
    from heatrb.model.checks import check_model as check_model
    from heatrb.model.command.model import CommandModel as CommandModel
    from heatrb.model.failing import continue_on_failure as continue_on_failure
    from heatrb.model.function import FunctionModel as FunctionModel
    from heatrb.model.inputs import RandomInputs as RandomInputs
    from heatrb.model.parameters import ParameterSpace as ParameterSpace
    from heatrb.model.protocol import Model as Model
    from heatrb.model.umbridge import UMBridgeModel as UMBridgeModel
    from heatrb.project.building import build as build
    from heatrb.project.calibrating import calibrate as calibrate
    from heatrb.project.diagnosing import diagnose as diagnose
    from heatrb.project.loading import load as load
    from heatrb.project.optimizing import optimize as optimize
    from heatrb.project.refining import refine as refine
    from heatrb.project.risks import probability as probability
    from heatrb.report.fields import draw_maps as draw_maps
    from heatrb.statistics.maps import temperature_maps as temperature_maps
    from heatrb.studies.paper import theory as theory


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'heatrb' has no attribute '{name}'")
    home = importlib.import_module(f"heatrb.{_HOMES[name]}")
    return home if home.__name__.endswith(f".{name}") else getattr(home, name)


def __dir__() -> list[str]:
    return [*_HOMES, "__version__"]
