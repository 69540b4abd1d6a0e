"""A surrogate as it comes from its build."""

from typing import NamedTuple

from heatrb.surrogates.errors import Verdict
from heatrb.surrogates.protocol import Surrogate


class Trial(NamedTuple):
    surrogate: Surrogate
    verdict: Verdict
    solves: int  # full ones, stored or not
    checks: int  # those of them that did not shape it
    ending: str  # why it was not enriched further
    families: list[str]  # of the store, besides the model's own
