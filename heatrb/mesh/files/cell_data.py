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
from heatrb.mesh.files.text import as_integers

# Names of such arrays, best first, without case, punctuation or a plural.
_GROUP_ARRAYS = (
    *("gmshphysical", "matid", "materialid", "material", "cellentityid", "meditref"),
    *("nastranref", "attribute", "region", "regionid", "subdomain", "celltag", "cellmarker"),
    *("marker", "nametoread", "physical", "group", "tag", "blockid"),
    *("meshtag", "facettag", "facetmarker", "boundarie", "domain", "f"),
)
_UNTAGGED = {"gmshphysical": 0, "cellentityid": -1}
_UNSET = 2**53  # tags from here on are not exact as doubles, and count as no tag


class Cells(NamedTuple):
    """Cells of one shape, before they are sorted into groups."""

    shape: Shape
    nodes: Ints
    numbers: Ints  # their places in the arrays of cell data


def tagged_blocks(
    cells: list[Cells], count: int, arrays: Mapping[str, NDArray[Any]], notes: list[str]
) -> list[Block]:
    """The cells in blocks by group. The file lists `count` cells, and has arrays that long."""
    if any(each.nodes.shape[1] < each.shape.corners for each in cells):
        raise damaged("a cell has fewer nodes than corners")
    # FEniCS calls any array "f", be it of tags or of results.
    fields = [name for name, values in arrays.items() if name == "f" and _has_fractions(values)]
    name = _group_array([name for name in arrays if name not in fields], notes)
    if name is None:
        return [Block(each.shape, each.nodes) for each in cells]
    values = arrays[name].ravel().astype(float)
    if len(values) != count or _has_fractions(values):
        raise InputError(
            f"the cell data '{name}' should hold a whole group number for each cell. "
            "Rename the array if it holds something else."
        )
    # FEniCS marks what has no tag with the largest unsigned integer.
    is_unset = values >= _UNSET
    tags = as_integers(np.where(is_unset, 0, values), f"the cell data '{name}'")
    untagged = _UNTAGGED.get(_normalised(name), _UNSET)
    tags[is_unset] = untagged
    return [
        block
        for shape, nodes, numbers in cells
        for block in by_tag(shape, nodes, tags[numbers], untagged=untagged)
    ]


def _has_fractions(values: NDArray[Any]) -> bool:
    return bool(np.any(values != values.round()))


def _normalised(name: str) -> str:
    """An array's name in the form that `_GROUP_ARRAYS` has. Only a literal "f" counts as one."""
    if name == "f":
        return name
    return re.sub(r"^f$|s$", "", re.sub(r"[^a-z]", "", name.lower()))


def _group_array(names: list[str], notes: list[str]) -> str | None:
    """The name of the array that holds the groups, if any. A doubtful choice is noted."""
    present = {_normalised(name): name for name in names}
    known = [present[name] for name in _GROUP_ARRAYS if name in present]
    if len(known) > 1:
        notes.append(f"Groups come from the cell data '{known[0]}', not from '{known[1]}'.")
    elif names and not known:
        notes.append(
            f"The cell data ({', '.join(names)}) were not taken for groups. "
            "If an array holds them, rename it 'material'."
        )
    return known[0] if known else None
