"""Nastran bulk data in small, large or free fields. An element's property number is its group."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from heatrb.common.errors import InputError
from heatrb.mesh.files import shapes
from heatrb.mesh.files.raw import Labels, RawMesh, by_tag, damaged
from heatrb.mesh.files.text import decode

_CARDS = {
    shapes.LINE: {"CBAR": 2, "CBEAM": 2, "CROD": 2, "CTUBE": 2},
    shapes.TRIANGLE: {"CTRIA3": 3, "CTRIAR": 3, "CTRIA6": 6}
    | {"CPLSTN3": 3, "CPLSTS3": 3, "CPLSTN6": 6, "CPLSTS6": 6},
    shapes.QUAD: {"CQUAD4": 4, "CQUADR": 4, "CSHEAR": 4, "CQUAD8": 8, "CQUAD9": 9, "CQUAD": 9}
    | {"CPLSTN4": 4, "CPLSTS4": 4, "CPLSTN8": 8, "CPLSTS8": 8},
    shapes.TETRAHEDRON: {"CTETRA": 10},
    shapes.PYRAMID: {"CPYRAM": 13, "CPYRA": 13},
    shapes.WEDGE: {"CPENTA": 15},
    shapes.HEXAHEDRON: {"CHEXA": 20},
}
_ELEMENTS = {card: (shape, most) for shape in _CARDS for card, most in _CARDS[shape].items()}
_BARE_EXPONENT = re.compile(r"(?<=[\d.])D?(?=[+-])|D")  # 1.5-3 and 1.5D-3 mean 1.5E-3


def read(data: bytes, path: Path) -> RawMesh:
    text = re.sub(r"\$.*", "", decode(data).upper())
    bulk, ended, _ = re.split(r"BEGIN +BULK.*", text, maxsplit=1)[-1].partition("ENDDATA")
    if re.search(r"^INCLUDE", bulk, re.MULTILINE):
        raise InputError("INCLUDE is not supported. Export the bulk data as one file.")
    if not ended:
        raise damaged("it has no ENDDATA line (add one if the file is whole)")

    labels, points, skipped = [], [], set()
    elements = defaultdict(list)
    for card, *fields in _cards(bulk):
        try:
            if card in ("GRID", "GRDSET") and int(fields[1] or 0):
                raise InputError(
                    f"{card} {fields[0]} is in coordinate system {fields[1]}. "
                    "Export the nodes in the basic system (CP = 0)."
                )
            if card == "GRID":
                labels.append(np.int64(fields[0]))
                points.append([float(_BARE_EXPONENT.sub("E", x) or 0) for x in fields[2:5]])
            elif card in _ELEMENTS:
                shape, most = _ELEMENTS[card]
                corners, others = fields[2 : 2 + shape.corners], fields[2 + shape.corners :]
                middles = [x for x in others[: most - shape.corners] if x.strip("0")]
                row = np.array([fields[1] or 0, *corners, *middles], dtype=np.int64)
                elements[shape, len(row)].append(row)
            elif card.startswith("C") and not card.startswith("CORD"):
                skipped.add(card)
        except InputError:
            raise
        except (ValueError, OverflowError):
            raise damaged(f"{card} {fields[0]} has a missing or misplaced field") from None

    numbering = Labels(np.array(labels, dtype=np.int64), "GRID")
    raw = RawMesh(np.reshape(points, (-1, 3)), [])
    for (shape, _), rows in elements.items():
        table = np.array(rows)
        raw.blocks += by_tag(shape, numbering.positions(table[:, 1:]), table[:, 0], untagged=0)
    if skipped:
        raw.notes.append(f"These cards were not read: {', '.join(sorted(skipped))}.")
    return raw


def _cards(bulk: str) -> Iterator[list[str]]:
    """Each card's name and at least ten fields, its continuation lines joined."""
    card: list[str] = []
    for line in filter(str.strip, bulk.split("\n")):
        name, *fields = _fields(line.expandtabs(8))
        if name[:1] in ("", "+", "*"):
            card += fields
            continue
        if card:
            yield card + [""] * (11 - len(card))
        card = [name.rstrip("*_ "), *fields]
    if card:
        yield card + [""] * (11 - len(card))


def _fields(line: str) -> list[str]:
    """A line's first field and its data fields, without the continuation mark."""
    width = 16 if "*" in line[:8] else 8
    if "," in line:
        name, *fields = (field.strip() for field in line.split(","))
        fields = [x for x in fields if not re.fullmatch(r"\*.*|\+([A-Z].*)?", x)]
        count = 64 // width
        if len(fields) == count + 1 and fields[-1][:1] in ("", "+"):
            fields.pop()
        return [name, *fields] + [""] * (count - len(fields))
    return [line[:8].strip(), *(line[at : at + width].strip() for at in range(8, 72, width))]
