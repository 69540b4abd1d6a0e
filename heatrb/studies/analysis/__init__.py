"""All that goes with a sweep's means: spread, quantiles, risk, density, Sobol indices and maps.

These are extras. Each is sized by what the build cost, and one that fails or would cost too much
is left out, with the reason.
"""

from heatrb.studies.analysis.pipeline import analyse
from heatrb.studies.analysis.state import AnalysisRequest

__all__ = ["AnalysisRequest", "analyse"]
