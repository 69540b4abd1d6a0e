"""The equations of an enclosure, by the net-radiation method.

Each point loses e (E - G), with its own emissivity e and black-body power E. The irradiation G is
uniform on each patch. The patches' G solve a linear system, within each evaluation of the residual.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from heatrb.common.arrays import Ints
from heatrb.expressions.lowering import IRRADIATION, Values
from heatrb.expressions.tree import (
    ONE,
    TEMPERATURE,
    ZERO,
    Node,
    apply,
    named,
    number,
    plus,
    times,
)
from heatrb.heat.blocks import Integral
from heatrb.heat.cavity import Cavity, Faces, Resolution
from heatrb.heat.element_arrays import ElementArrays
from heatrb.kernels.program import Linear, Phase

if TYPE_CHECKING:
    from heatrb.heat.assembly import Assembly

STEFAN_BOLTZMANN = 5.670374419e-8  # W / (m^2 K^4)


class Surroundings(NamedTuple):
    """What the surfaces of one enclosure share."""

    key: str
    ambient: Node | None
    kelvin_at_zero: float
    resolution: Resolution


@dataclass(frozen=True, eq=False)
class Radiating(Integral):
    """The integral of v e (E - G) over one surface of an enclosure."""

    joins = True

    emissivity: Node
    fronts: Ints  # the facets that radiate from their first face
    backs: Ints  # the sheets that radiate from their back
    around: Surroundings

    def coefficients(self) -> Iterable[Node]:
        return [self.emissivity, self.around.ambient or ZERO]

    def compile(self, into: "Assembly") -> None:
        """The first surface compiles all of its enclosure, since each needs the others."""
        if (key := self.around.key) not in into.cavities:
            blocks = [each for each in into.form.of(Radiating) if each.around.key == key]
            into.cavities[key] = cavity = Cavity(
                into,
                {each.key: (each.fronts, each.backs) for each in blocks},
                self.around.resolution,
                is_open=self.around.ambient is not None,
            )
            irradiation = _irradiation(blocks, cavity, into)
            for block, faces in zip(blocks, cavity.faces, strict=True):
                block._add_losses(faces, irradiation[faces.patches, None], into)

    def _add_losses(self, faces: Faces, irradiation: Ints, into: "Assembly") -> None:
        own, falling = _kelvin(named(TEMPERATURE), self.around), named(IRRADIATION)
        emissivity = self.support.weighted(self.emissivity)
        loss = times(emissivity, apply("-", _black_power(own), falling))
        # A cold surface takes the secant to the temperature that it sees, or it would overshoot.
        seen = apply(
            "sqrt", apply("sqrt", apply("max", times(number(1 / STEFAN_BOLTZMANN), falling), ZERO))
        )
        secant = times(plus(times(own, own), times(seen, seen)), plus(own, seen))
        secant = times(times(number(STEFAN_BOLTZMANN), emissivity), secant)
        slope = apply("max", into.compiler.slope(loss, 0), secant)
        slots, factors = _at(loss, faces, into, irradiation)
        local = -(factors * faces.weights)[..., None] * faces.shapes
        into.loads.append((self, ElementArrays(faces.facets, faces.nodes, slots, local)))
        slots, factors = _at(slope, faces, into, irradiation, Phase.FACTOR)
        local = np.einsum("fq,fqi,fqj->fqij", factors * faces.weights, faces.shapes, faces.shapes)
        into.tangents.append((self, ElementArrays(faces.facets, faces.nodes, slots, local)))


def _irradiation(blocks: Sequence[Radiating], cavity: Cavity, into: "Assembly") -> Ints:
    """Compile what each patch emits and reflects, and return the slots of what falls on it."""
    around, count = blocks[0].around, len(cavity.areas)
    power = _black_power(_kelvin(named(TEMPERATURE), around))
    emitted, reflected = list[Linear](), list[Linear]()
    for block, faces in zip(blocks, cavity.faces, strict=True):
        shares = faces.areas / cavity.areas[faces.patches, None]
        pairs = (
            (times(block.emissivity, power), emitted),
            (apply("-", ONE, block.emissivity), reflected),
        )
        for node, means in pairs:
            slots, factors = _at(node, faces, into)
            means.append(Linear.of(faces.patches[:, None], slots, factors * shares))
    if around.ambient:
        outside = _black_power(_kelvin(around.ambient, around))
        emitted.append(Linear.of(count, *_at(outside, cavity.faces[0].first_point(), into)))
    return into.scope.scattered(
        cavity.factors,
        into.scope.sums(Linear.total(emitted), cavity.factors.shape[1]),
        into.scope.sums(Linear.total(reflected), count),
    )


def _at(
    node: Node,
    faces: Faces,
    into: "Assembly",
    irradiation: Ints | None = None,
    phase: Phase = Phase.STATE,
) -> Values:
    known = None if irradiation is None else {IRRADIATION: irradiation}
    return into.compiler.at(node, faces.points, faces.nodes, faces.shapes, False, phase, known)


def _kelvin(temperature: Node, around: Surroundings) -> Node:
    return plus(temperature, number(around.kelvin_at_zero))


def _black_power(kelvin: Node) -> Node:
    return times(number(STEFAN_BOLTZMANN), apply("^", kelvin, number(4)))
