"""A heat problem's weak form: its terms, placed on the mesh and assembled into labelled blocks."""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from heatrb.common.arrays import Ints
from heatrb.expressions.tree import names
from heatrb.heat.blocks import Block, Fixed, Integral
from heatrb.heat.builder import Builder
from heatrb.heat.contribution import Contribution
from heatrb.heat.domain import Domain
from heatrb.heat.problem import HeatProblem
from heatrb.heat.support import Requirement
from heatrb.heat.terms import term_kinds
from heatrb.mesh.space import P1Space

_Block = TypeVar("_Block", bound=Block)


class WeakForm:
    """The blocks that are left once later entries have replaced earlier ones, in the case's order.

    Nothing is compiled yet, so the identity and the scales can be read off it cheaply.

    Attributes
    ----------
    terms : list of Contribution
        The placed pieces of the problem's terms.
    limits : list of Requirement
        The conditions that the matrix does not need, which a solve checks after each step.
    requirements : list of Requirement
        The limits, and then each term's values and the conditions of its integrals.
    exposed : array or None
        The share of each facet that no contact covers; None without a contact.
    """

    def __init__(self, problem: HeatProblem) -> None:
        domain = Domain(problem)
        for term in problem.terms:
            term.claim(domain)
        for kind in term_kinds():
            kind.check_claims(domain)
        self.terms = [piece for term in problem.terms for piece in term.on(domain)]
        self.extent, self.exposed = domain.extent, domain.exposed()
        self.blocks: list[Block] = []
        of_terms: list[Requirement] = []
        of_blocks: list[Requirement] = []
        others: list[Requirement] = []
        for term in self.terms:
            listed, builder = list(term.expressions()), Builder(term.key, term.support)
            term.assemble(builder)
            values = [each for each in listed if not each.complaint]
            _require_listed(term, values, builder.blocks)
            self.blocks += builder.blocks
            of_terms += [each for each in listed if each.complaint]
            # A condition must be finite too, so a value that is one need not be searched twice.
            checked = {each.node for block in builder.blocks for each in block.conditions()}
            checked |= {each.node for each in listed if each.complaint}
            others += [each for each in values if each.node not in checked]
            for block in builder.blocks:
                (others if isinstance(block, Integral) else of_blocks).extend(block.conditions())
        self.limits = sorted(of_terms + of_blocks, key=lambda each: each.support.kind != "cells")
        self.requirements = self.limits + others
        self._by_kind: dict[type, list[Any]] = {}

    def of(self, kind: type[_Block]) -> list[_Block]:
        """The blocks of one kind."""
        if kind not in self._by_kind:
            self._by_kind[kind] = [block for block in self.blocks if isinstance(block, kind)]
        return self._by_kind[kind]

    def fixed_nodes(self, space: P1Space) -> list[tuple[Fixed, Ints]]:
        """The nodes that each fixed temperature holds.

        A shared node goes to a condition on single points, or else to the later entry.
        """
        pins = [block for block in self.of(Fixed) if block.support.kind == "points"]
        others = [block for block in self.of(Fixed) if block not in pins]
        taken, found = np.zeros(0, dtype=np.int64), []
        for block in [*pins, *reversed(others)]:
            if len(nodes := np.setdiff1d(block.support.nodes(space), taken)):
                found.append((block, nodes))
                taken = np.union1d(taken, nodes)
        return found


def _require_listed(
    term: Contribution, values: Sequence[Requirement], blocks: Sequence[Block]
) -> None:
    """Refuse a coefficient that its term has not listed: one in T would be solved as linear."""
    used = {name for block in blocks for node in block.coefficients() for name in names(node)}
    if unlisted := used.difference(*(names(each.node) for each in values)):
        raise TypeError(
            f"{type(term).__name__} assembles a coefficient in {', '.join(sorted(unlisted))}. "
            "List it among the values of its expressions()."
        )
