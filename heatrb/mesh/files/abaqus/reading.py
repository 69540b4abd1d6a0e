"""Reader for Abaqus input files. meshio knows neither heat elements, surfaces nor instances."""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from heatrb.common.arrays import Ints
from heatrb.common.errors import InputError
from heatrb.mesh.files.abaqus.cards import read_cards
from heatrb.mesh.files.abaqus.deck import Deck, NamedSet
from heatrb.mesh.files.abaqus.instances import build_deck
from heatrb.mesh.files.cautions import AXISYMMETRIC, VARYING, about_thickness
from heatrb.mesh.files.raw import Block, Labels, RawMesh
from heatrb.mesh.files.shapes import FACE_SHAPES

_SHELL = re.compile(r"(S|M3D)[3468]R?")


def read(data: bytes, path: Path) -> RawMesh:
    cards = read_cards(data, path)
    deck = build_deck(cards)
    if not deck.points or not deck.elements:
        raise InputError(
            f"it has no *{'ELEMENT' if deck.points else 'NODE'} data. Give the main file, which "
            "includes all others, and check that it is not cut off."
        )

    # Of a node that is defined again, the last definition counts.
    node_keys, element_keys = np.concatenate(deck.node_keys), deck.element_keys()
    last = np.sort(len(node_keys) - 1 - np.unique(node_keys[::-1], return_index=True)[1])
    if repeats := len(node_keys) - len(last):
        deck.notes.append(f"Nodes that are defined again take their last position: {repeats}.")
    node_keys, points = node_keys[last], np.concatenate(deck.points)[last]
    numbering, elements = Labels(node_keys, "node"), Labels(element_keys, "element")
    blocks = [Block(each.shape, numbering.positions(each.nodes)) for each in deck.elements]
    dimension = max(block.shape.dimension for block in blocks)
    raw = RawMesh(points, list(blocks), notes=deck.notes)

    def chosen(keys: Ints, name: str) -> Iterator[tuple[Block, str]]:
        for block, each in zip(blocks, deck.elements, strict=True):
            if (inside := np.isin(each.keys, keys)).any():
                yield Block(block.shape, block.nodes[inside], (name,)), each.type

    for kind, name, named_set in _named(deck):
        if kind == "NSET":
            raw.node_sets[name] = np.flatnonzero(np.isin(node_keys, named_set.keys(node_keys)))
        elif kind == "ELSET":
            raw.blocks += (block for block, _ in chosen(named_set.keys(element_keys), name))
        else:
            for face in named_set.members:
                keys = named_set.keys(element_keys, face)
                elements.positions(keys)  # refuses an undefined element
                for block, element_type in chosen(keys, name):
                    raw.blocks += _faces(block, _plain_label(face, element_type), dimension)

    raw.thicknesses.update(deck.shell_thickness)
    if dimension == 2:
        is_axisymmetric = any("AX" in each.type for each in deck.elements)
        raw.cautions += [AXISYMMETRIC] if is_axisymmetric else _about_sections(deck.thickness)
    # The format has no end mark, so this is the only sign of a cut.
    if not cards[-1].keyword.startswith("END") and data[-1:] not in b"\r\n":
        raw.notes.append("The last line has no line end: check that the file is not cut off.")
    return raw


def _about_sections(thickness: dict[str, float]) -> list[str]:
    if varying := [name for name, value in thickness.items() if np.isnan(value)]:
        return [
            f"{VARYING} {varying[0]} is not one plain number, and heatrb takes it as 1. If "
            "it varies, multiply every conductivity, source, flux and h by it."
        ]
    return about_thickness(thickness)


def _plain_label(face: str, element_type: str) -> str:
    """A face's label as Abaqus writes it.

    CalculiX counts a shell's broad sides as S1 and S2, and its edges from S3 on. Abaqus has no such
    labels for a shell, so a file that uses them is CalculiX's.
    """
    if _SHELL.fullmatch(element_type) and re.fullmatch(r"S[1-6]", face):
        return ("SNEG", "SPOS", "E1", "E2", "E3", "E4")[int(face[1]) - 1]
    return {"SN": "SNEG", "SP": "SPOS"}.get(face, face)


def _named(deck: Deck) -> Iterator[tuple[str, str, NamedSet]]:
    """The user's sets and surfaces. The instance goes before a name only if it would clash."""
    shown = {key: each for key, each in deck.named_sets.items() if each.shown}
    scopes = Counter(name for _, name in {key[1:] for key in shown})
    for (kind, scope, name), each in shown.items():
        yield kind, f"{each.scope}.{each.name}" if scope and scopes[name] > 1 else each.name, each


def _faces(block: Block, face: str, dimension: int) -> list[Block]:
    """The facets meant by a face's label. Without one, they are the elements' free faces."""
    if block.shape.dimension < max(dimension, 2):
        return [block]
    faces = block.shape.faces
    labelled = {f"{side}{n}": [each] for side in "SE" for n, each in enumerate(faces, start=1)}
    if face in ("SPOS", "SNEG"):  # the broad side of a shell, which in 2D is a region
        return [block]
    if face and face not in labelled:
        raise InputError(
            f"surface '{block.groups[0]}' names face {face:.20} of {block.shape.plural}, which "
            "they do not have. Correct the label."
        )
    return [
        Block(FACE_SHAPES[len(each)], block.nodes[:, each], block.groups, outer_only=not face)
        for each in labelled.get(face, faces)
    ]
