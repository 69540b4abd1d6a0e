"""Gmsh's format 4.1: elements belong to geometric entities, and entities to groups."""

from collections.abc import Mapping

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.mesh.files.gmsh.elements import element_type
from heatrb.mesh.files.gmsh.sections import SectionStream
from heatrb.mesh.files.raw import Block, Labels, RawMesh, damaged


def read(streams: Mapping[str, SectionStream]) -> RawMesh:
    groups = _groups_of_entities(streams["Entities"]) if "Entities" in streams else {}
    labels, points = _nodes(streams["Nodes"])
    numbering = Labels(labels, "node")
    raw = RawMesh(points, [])

    stream = streams["Elements"]
    block_count, expected, _, _ = stream.sizes(4).tolist()
    for _ in range(block_count):
        dimension, entity, kind = stream.ints(3).tolist()
        shape, size = element_type(kind)
        rows = stream.sizes(stream.size() * (1 + size)).reshape(-1, 1 + size)
        nodes = numbering.positions(rows[:, 1:])
        raw.blocks.append(Block(shape, nodes, groups.get((dimension, entity), ())))
    stream.finish()
    if (found := sum(len(block.nodes) for block in raw.blocks)) != expected:
        raise damaged(f"$Elements announces {expected} elements and holds {found}")

    has_volumes = any(dimension == 3 for dimension, _ in groups)
    if has_volumes and all(block.shape.dimension < 3 for block in raw.blocks):
        raw.notes.append(
            "The geometry has volumes, but only a flat surface was saved, so the mesh is 2D. "
            "For 3D, add a Physical Volume and mesh with gmsh -3."
        )
    return raw


def _groups_of_entities(stream: SectionStream) -> dict[tuple[int, int], tuple[int, ...]]:
    """The physical groups of each entity, by its dimension and number."""
    groups = {}
    for dimension, count in enumerate(stream.sizes(4).tolist()):
        for _ in range(count):
            entity = int(stream.ints(1)[0])
            stream.reals(6 if dimension else 3)  # its bounding box
            # A minus sign only reverses the entity's orientation.
            groups[dimension, entity] = tuple(np.abs(stream.ints(stream.size())).tolist())
            if dimension:
                stream.ints(stream.size())  # the entities that bound it
    return groups


def _nodes(stream: SectionStream) -> tuple[Ints, Floats]:
    labels: list[Ints] = [np.empty(0, int)]
    points: list[Floats] = [np.empty((0, 3))]
    block_count, expected, _, _ = stream.sizes(4).tolist()
    for _ in range(block_count):
        dimension, _, parametric = stream.ints(3).tolist()
        width = 3 + abs(dimension * parametric)
        count = stream.size()
        labels.append(stream.sizes(count))
        points.append(stream.reals(count * width).reshape(count, width)[:, :3])
    stream.finish()
    if (found := sum(map(len, labels))) != expected:
        raise damaged(f"$Nodes announces {expected} nodes and holds {found}")
    return np.concatenate(labels), np.concatenate(points)
