"""Heat that is made in a region: a source per unit volume, or a power in all."""

from collections.abc import Iterable
from typing import Self

from heatrb.expressions.tree import (
    ZERO,
)
from heatrb.heat.contribution import CellTerm
from heatrb.heat.domain import Domain
from heatrb.heat.entry import Value
from heatrb.heat.heat_input import HeatInput
from heatrb.heat.problem import HeatProblem


class Source(HeatInput, CellTerm):
    """A volumetric heat source."""

    keys = (("source", Value), ("power", Value))
    rank = 2
    density, size = "source", "volume"

    def on(self, domain: Domain) -> Iterable[Self]:
        return [] if self.heat == ZERO else super().on(domain)

    def cautions(self, problem: HeatProblem, is_placed: bool) -> Iterable[str]:
        if self.is_power and self.heat != ZERO and not is_placed:
            yield (
                f"{self.key} has no effect, because later entries replace it in all of its cells. "
                "Move it after them."
            )
