"""Gmsh's format 2: each element carries its group's number, and comes once for each group."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

from heatrb.common.arrays import Ints
from heatrb.mesh.files.gmsh.elements import element_type
from heatrb.mesh.files.gmsh.sections import SectionStream
from heatrb.mesh.files.raw import Block, Labels, RawMesh, by_tag, damaged


def read(streams: Mapping[str, SectionStream]) -> RawMesh:
    nodes, elements = streams["Nodes"], streams["Elements"]
    labels, points = nodes.labelled_points(nodes.count_line())
    nodes.finish()
    numbering = Labels(labels, "node")

    expected = elements.count_line()
    runs = defaultdict(list)
    for kind, rows in _runs(elements.remaining_ints(), binary=elements.is_binary):
        runs[kind, rows.shape[1]].append(rows)
    blocks: list[Block] = []
    for (kind, width), pieces in runs.items():
        shape, size = element_type(kind)
        rows = np.concatenate(pieces)
        tags = np.abs(rows[:, 0]) if width > size else np.zeros(len(rows), int)
        blocks += by_tag(shape, numbering.positions(rows[:, -size:]), tags, untagged=0)
    if (found := sum(len(block.nodes) for block in blocks)) != expected:
        raise damaged(f"$Elements announces {expected} elements and holds {found}")
    return RawMesh(points, blocks)


def _runs(values: Ints, *, binary: bool) -> Iterator[tuple[int, Ints]]:
    """Runs of elements with one layout: their type, and a row of tags and nodes for each.

    A text record is `label, type, tag count, tags, nodes`. A binary one is `type, element count,
    tag count`, then `label, tags, nodes` for each element.
    """
    layout = slice(0 if binary else 1, 3)
    while len(values):
        if len(values) < 4:
            raise damaged("$Elements ends within an element")
        first, second, tags = values[:3].tolist()
        kind, count = (first, second) if binary else (second, 1)
        width = tags + element_type(kind)[1]
        labelled_width = width + 1 if binary else width
        stride = 3 + count * labelled_width
        if tags < 0 or count < 0 or stride > len(values):
            raise damaged("$Elements ends within an element")
        records = values[: min(len(values) // stride, 512) * stride].reshape(-1, stride)
        alike = np.logical_and.accumulate((records[:, layout] == values[layout]).all(axis=1))
        records = records[alike]
        yield kind, records[:, 3:].reshape(-1, labelled_width)[:, -width:]
        values = values[records.size :]
