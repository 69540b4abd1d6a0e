"""Abaqus input files. meshio knows neither heat elements, surfaces nor instances."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from heatrb.common.arrays import Ints
from heatrb.mesh.files.abaqus.cards import read_cards
from heatrb.mesh.files.abaqus.deck import Collection, Deck
from heatrb.mesh.files.abaqus.instances import build_deck
from heatrb.mesh.files.raw import Block, Labels, RawMesh, damaged
from heatrb.mesh.files.shapes import FACE_SHAPES


def read(data: bytes, path: Path) -> RawMesh:
    cards = read_cards(data, path)
    deck = build_deck(cards)
    if not deck.points or not deck.elements:
        raise damaged(f"it has no *{'ELEMENT' if deck.points else 'NODE'} data")
    node_keys = np.concatenate(deck.node_keys)
    numbering = Labels(node_keys, "node")
    element_keys = Labels(np.concatenate([each.keys for each in deck.elements]), "element")
    blocks = [Block(each.shape, numbering.positions(each.nodes)) for each in deck.elements]
    dimension = max(block.shape.dimension for block in blocks)
    raw = RawMesh(np.concatenate(deck.points), list(blocks), notes=deck.notes)

    def basis_points(keys: Ints, name: str) -> Iterator[Block]:
        for block, each in zip(blocks, deck.elements, strict=True):
            if (inside := np.isin(each.keys, keys)).any():
                yield Block(block.shape, block.nodes[inside], (name,))

    for kind, name, collection in _named(deck):
        if kind == "NSET":
            raw.node_sets[name] = np.flatnonzero(np.isin(node_keys, collection.keys()))
        elif kind == "ELSET":
            raw.blocks += basis_points(collection.keys(), name)
        else:
            for face in collection.members:
                element_keys.positions(collection.keys(face))  # refuses an undefined element
                for block in basis_points(collection.keys(face), name):
                    raw.blocks += _faces(block, face, dimension)

    types = [card.options.get("TYPE", "").upper() for card in cards if card.keyword == "ELEMENT"]
    if dimension == 2 and any("AX" in name for name in types):
        raw.notes.append("Axisymmetric elements were read as plane ones: radius plays no part.")
    # The format has no end mark, so this is the only sign of a cut.
    if not cards[-1].keyword.startswith("END") and data[-1:] not in b"\r\n":
        raw.notes.append("The last line has no line end: check that the file is not cut off.")
    return raw


def _named(deck: Deck) -> Iterator[tuple[str, str, Collection]]:
    """The user's sets and surfaces. The instance goes before a name only if it would clash."""
    shown = {key: each for key, each in deck.collections.items() if each.shown}
    scopes = Counter(name for _, name in {key[1:] for key in shown})
    for (kind, scope, name), each in shown.items():
        yield kind, f"{each.scope}.{each.name}" if scope and scopes[name] > 1 else each.name, each


def _faces(block: Block, face: str, dimension: int) -> list[Block]:
    """The facets meant by a face's label. Without one, they are the elements' free faces."""
    if block.shape.dimension < dimension:
        return [block]
    faces = block.shape.faces
    labelled = {f"{side}{n}": [each] for side in "SE" for n, each in enumerate(faces, start=1)}
    if face in ("SPOS", "SNEG"):  # the broad side of a shell, which in 2D is a region
        return [block]
    if face and face not in labelled:
        raise damaged(f"surface '{block.groups[0]}' names face {face} of {block.shape.plural}")
    return [
        Block(FACE_SHAPES[len(each)], block.nodes[:, each], block.groups, outer_only=not face)
        for each in labelled.get(face, faces)
    ]
