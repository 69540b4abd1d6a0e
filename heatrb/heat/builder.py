"""The builder that a term assembles its blocks into."""

from heatrb.expressions.tree import Node
from heatrb.heat.blocks import Block, Diffusion, Exchange, Fixed, Inflow, Initial, Storage
from heatrb.heat.entry import Partner
from heatrb.heat.problem import Tensor
from heatrb.heat.support import Support
from heatrb.heat.transfers import Transfer


class Builder:
    """Collector of one placed term's blocks, which it labels with the term's key and support.

    Coefficients are per unit of the true volume or area, and may use T. The depth, the motion of
    the mesh and the tangent for Newton's method are added when the blocks are compiled.
    """

    def __init__(self, key: str, support: Support, blocks: list[Block] | None = None) -> None:
        self._label, self.blocks = (key, support), [] if blocks is None else blocks

    def under(self, name: str) -> "Builder":
        """A builder whose blocks join these, under another key of the same entry."""
        key, support = self._label
        return Builder(f"{key.rpartition('.')[0]}.{name}", support, self.blocks)

    def add(self, block: Block) -> None:
        """Add a block of the term's own kind, or one on another support."""
        self.blocks.append(block)

    def diffusion(self, conductivity: Tensor) -> None:
        """Heat flows through the cells at the rate -conductivity grad(T)."""
        self.add(Diffusion(*self._label, conductivity))

    def inflow(self, density: Node) -> None:
        """Heat enters at this rate."""
        self.add(Inflow(*self._label, density))

    def exchange(self, h: Node, ambient: Node) -> None:
        """Heat leaves at the rate h (T - ambient)."""
        self.add(Exchange(*self._label, h, ambient))

    def transfer(self, h: Node, partner: Partner) -> None:
        """Heat passes to a node or a stream, at the rate h times the difference."""
        temperature = next(iter(partner.needed_by(h)), None)
        self.add(Transfer(*self._label, h, partner.name, temperature))

    def storage(self, capacity: Node) -> None:
        """Heat is stored at the rate capacity dT/dt."""
        self.add(Storage(*self._label, capacity))

    def fixed(self, temperature: Node) -> None:
        """The support's nodes have this temperature."""
        self.add(Fixed(*self._label, temperature))

    def initial(self, temperature: Node) -> None:
        """The support starts at this temperature."""
        self.add(Initial(*self._label, temperature))
