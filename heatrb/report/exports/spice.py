"""A state space as a SPICE subcircuit of capacitors and controlled sources."""

import re

import numpy as np

from heatrb.report.exports import About, one_line
from heatrb.studies.exporting import ONE, StateSpace


def spice_bytes(model: StateSpace, about: About, name: str) -> bytes:
    """Each input and output is a pin's voltage to ground. A state is a node's."""
    is_one = [k == len(model.inputs) - 1 and own == ONE for k, own in enumerate(model.inputs)]
    inputs = ["one" if own else f"in{k}" for k, own in enumerate(is_one, 1)]
    outputs, states = (
        [f"{prefix}{k + 1}" for k in range(count)]
        for prefix, count in (("out", len(model.outputs)), ("x", len(model.a)))
    )
    named = zip([*inputs, *outputs], [*model.inputs, *model.outputs], strict=True)
    pins = {pin: own for pin, own in named if pin != "one"}
    notes = about.lines(model.error) + [
        f"{pin}: {own}, with 1 V for 1 {about.unit(own) or 'of its unit'}"
        for pin, own in pins.items()
    ]
    notes.append(
        "For the case's initial state, run .tran with uic. Without it, the start is steady."
    )
    name = re.sub(r"^(?![A-Za-z])", "m", re.sub(r"\W", "_", name, flags=re.ASCII))
    lines = [*(f"* {one_line(each)}" for each in notes), f".subckt {name} {' '.join(pins)}"]
    lines += ["Vone one 0 1"] * any(is_one)
    lines += (f"R{pin} {pin} 0 1e12" for pin in inputs if pin != "one")

    def driven(node: str, gains: list[float]) -> list[str]:
        pairs = zip([*states, *inputs], gains, strict=True)
        return [
            f"G{node}_{source} 0 {node} {source} 0 {gain:.12g}" for source, gain in pairs if gain
        ]

    for k, node in enumerate(states):
        constant, gains = -1 / model.a[k, k], np.append(model.a[k], model.b[k])
        gains[k] = 0
        lines += [f"C{node} {node} 0 {constant:.12g} IC=0", f"R{node} {node} 0 1"]
        lines += driven(node, list(constant * gains))
    for k, pin in enumerate(outputs):
        lines += [f"Rsum{k} sum{k} 0 1", f"E{pin} {pin} 0 sum{k} 0 1"]
        lines += driven(f"sum{k}", [*model.c[k], *model.d[k]])
    return "\n".join([*lines, f".ends {name}", ""]).encode()
