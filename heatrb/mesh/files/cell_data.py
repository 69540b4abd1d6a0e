"""Groups that a file holds as an array with a number for each cell."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from heatrb.common.arrays import Ints
from heatrb.common.errors import InputError
from heatrb.mesh.files.raw import Block, by_tag, damaged
from heatrb.mesh.files.shapes import Shape
from heatrb.mesh.files.text import whole

# Names of such arrays, best first, without case, punctuation or a plural.
_GROUP_ARRAYS = (
    *("gmshphysical", "matid", "materialid", "material", "cellentityid", "meditref"),
    *("nastranref", "attribute", "region", "regionid", "subdomain", "celltag", "cellmarker"),
    *("marker", "nametoread", "physical", "group", "tag", "blockid"),
)
_UNTAGGED = {"gmshphysical": 0, "cellentityid": -1}


class Cells(NamedTuple):
    shape: Shape
    nodes: Ints
    numbers: Ints  # their places in the arrays of cell data


def tagged_blocks(
    cells: list[Cells], arrays: Mapping[str, NDArray[Any]], notes: list[str]
) -> list[Block]:
    if any(each.nodes.shape[1] < each.shape.corners for each in cells):
        raise damaged("a cell has fewer nodes than corners")
    name = _group_array(list(arrays), notes)
    if name is None:
        return [Block(each.shape, each.nodes) for each in cells]
    values = arrays[name].ravel()
    if len(values) != sum(len(each.nodes) for each in cells) or np.any(values != values.round()):
        raise InputError(
            f"the cell data '{name}' should hold a whole group number for each cell. "
            "Rename the array if it holds something else."
        )
    tags, untagged = whole(values, f"the cell data '{name}'"), _UNTAGGED.get(_plain(name))
    return [
        block
        for shape, nodes, numbers in cells
        for block in by_tag(shape, nodes, tags[numbers], untagged=untagged)
    ]


def _plain(name: str) -> str:
    return re.sub(r"[^a-z]", "", name.lower()).removesuffix("s")


def _group_array(names: list[str], notes: list[str]) -> str | None:
    present = {_plain(name): name for name in names}
    known = [present[name] for name in _GROUP_ARRAYS if name in present]
    if len(known) > 1:
        notes.append(f"Groups come from the cell data '{known[0]}', not from '{known[1]}'.")
    elif names and not known:
        notes.append(
            f"The cell data ({', '.join(names)}) were not taken for groups. "
            "If an array holds them, rename it 'material'."
        )
    return known[0] if known else None
