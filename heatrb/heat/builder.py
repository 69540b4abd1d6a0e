"""The builder that a term assembles its blocks into."""

from heatrb.expressions.tree import Node
from heatrb.heat.blocks import Block, Diffusion, Exchange, Fixed, Inflow, Initial, Storage
from heatrb.heat.problem import Tensor
from heatrb.heat.support import Support


class Builder:
    """Collector of one placed term's blocks, which it labels with the term's key and support.

    Coefficients are per unit of the true volume or area, and may use T. The depth, the motion of
    the mesh and the tangent for Newton's method are added when the blocks are compiled.
    """

    def __init__(self, key: str, support: Support) -> None:
        self._label = key, support
        self.blocks: list[Block] = []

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

    def storage(self, capacity: Node) -> None:
        """Heat is stored at the rate capacity dT/dt."""
        self.add(Storage(*self._label, capacity))

    def fixed(self, temperature: Node) -> None:
        """The support's nodes have this temperature."""
        self.add(Fixed(*self._label, temperature))

    def initial(self, temperature: Node) -> None:
        """The whole mesh starts at this temperature."""
        self.add(Initial(*self._label, temperature))
