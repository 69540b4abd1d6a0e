"""Heat that enters through facets: a flux per unit area, or a power in all."""

from heatrb.heat.contribution import FacetTerm
from heatrb.heat.entry import Value
from heatrb.heat.heat_input import HeatInput


class Flux(HeatInput, FacetTerm):
    """A Neumann condition."""

    keys = (("flux", Value), ("power", Value))
    rank = 2
    density, size = "flux", "area"
