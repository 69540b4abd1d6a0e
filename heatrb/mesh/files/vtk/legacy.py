"""Reader for VTK's legacy files: a keyword on a line, then numbers as text or big-endian bytes."""

import math
import re
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
from numpy.typing import NDArray

from heatrb.common.arrays import Floats, Ints
from heatrb.common.errors import InputError
from heatrb.mesh.files.raw import RawMesh, damaged, unsupported
from heatrb.mesh.files.vtk import cells
from heatrb.mesh.files.vtk.cells import TO_GRID, Grid, as_raw, face_stream
from heatrb.mesh.files.vtk.legacy_stream import LegacyStream

_HEADER = re.compile(
    rb"\s*# vtk DataFile[^\r\n]*[\r\n]++(?:[^\r\n]*[\r\n]\s*+)??(ASCII|BINARY)[ \t]*[\r\n]", re.I
)
_MOST_GRID_POINTS = 20_000_000  # a few bytes of a structured grid could otherwise fill the memory
_GRIDS = ("STRUCTURED_POINTS", "STRUCTURED_GRID", "RECTILINEAR_GRID")
# The lists of a POLYDATA file, in the order of their cell data, with their kinds of cell.
_POLYDATA = {"VERTICES": 2, "LINES": 4, "POLYGONS": cells.POLYGON, "TRIANGLE_STRIPS": cells.STRIP}
# Arrays announced as KEYWORD name type, by their number of components.
_COMPONENTS = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6}
_COMPONENTS |= dict.fromkeys(("GLOBAL_IDS", "PEDIGREE_IDS", "EDGE_FLAGS"), 1)


def read(data: bytes, path: Path) -> RawMesh:
    if not (header := _HEADER.match(data[:2000])):
        raise damaged("its third line is neither ASCII nor BINARY")
    content = _Content(LegacyStream(data[header.end() :], is_binary=header[1].upper() == b"BINARY"))
    raw = as_raw(content.grid())
    # The format has no end mark, so this is the only sign of a cut between two sections.
    if content.last == "CELL_DATA":
        raw.notes.append("The file ends at a heading: check that it is not cut off.")
    return raw


class _Content:
    """The sections of a legacy file, read in turn."""

    def __init__(self, stream: LegacyStream) -> None:
        self._stream, self._dataset, self.last = stream, "", ""
        self._arrays: dict[str, NDArray[Any]] = {}  # by keyword
        self._lists: dict[str, tuple[Ints, Ints]] = {}  # offsets and point numbers, by keyword
        self._cell_data: dict[str, NDArray[Any]] = {}
        self._target, self._count = dict[str, NDArray[Any]](), 0  # where attributes go now
        while words := stream.words():
            self.last = words[0].upper()
            self._section(self.last, [*words[1:], "", "", "", ""])

    def _section(self, keyword: str, words: list[str]) -> None:
        """Read the section that this heading opens."""
        stream = self._stream
        if keyword == "DATASET":
            self._dataset = words[0].upper()
        elif keyword in ("POINTS", "X_COORDINATES", "Y_COORDINATES", "Z_COORDINATES"):
            count = stream.count(words[0], keyword) * (3 if keyword == "POINTS" else 1)
            self._arrays[keyword] = stream.array(count, words[1], keyword).astype(float)
        elif keyword in ("DIMENSIONS", "ORIGIN", "SPACING", "ASPECT_RATIO"):
            self._arrays[keyword.replace("ASPECT_RATIO", "SPACING")] = stream.triple(words, keyword)
        elif keyword == "CELLS" or keyword in _POLYDATA:
            counts = (stream.count(word, keyword) for word in words[:2])
            self._lists[keyword] = self._cell_list(keyword, *counts)
        elif keyword == "CELL_TYPES":
            self._arrays[keyword] = stream.integers(stream.count(words[0], keyword), "int", keyword)
        elif keyword in ("CELL_DATA", "POINT_DATA"):
            self._target = self._cell_data if keyword == "CELL_DATA" else {}
            self._count = stream.count(words[0], keyword, stands_alone=True)
        elif keyword == "FIELD":
            for _ in range(stream.count(words[1], keyword)):
                self._field_array()
        else:
            self._attribute(keyword, unquote(words[0]), words[1:])

    def _attribute(self, keyword: str, name: str, words: list[str]) -> None:
        """Read or skip one array of point or cell data."""
        stream, count = self._stream, self._count
        if keyword == "SCALARS":
            components = stream.count(words[1] or "1", keyword)
            stream.words_after("LOOKUP_TABLE")
            self._target[name] = stream.array(count * components, words[0], name)
        elif keyword == "COLOR_SCALARS":  # how VTK writes any array of unsigned bytes
            self._target[name] = stream.colours(count * stream.count(words[0], keyword), name)
        elif keyword == "LOOKUP_TABLE":
            stream.colours(4 * stream.count(words[0], keyword), name)
        elif keyword == "TEXTURE_COORDINATES":
            stream.array(count * stream.count(words[0], keyword), words[1], name)
        elif keyword in _COMPONENTS:
            values = stream.array(count * _COMPONENTS[keyword], words[0], name)
            if _COMPONENTS[keyword] == 1:
                self._target[name] = values
        elif re.fullmatch(r"[A-Z][A-Z_]+", keyword) and not stream.is_at_end:
            raise unsupported(f"the VTK keyword {keyword:.40}", TO_GRID)
        else:
            raise damaged(f"it has {keyword[:40]!r} in place of a keyword")

    def _field_array(self) -> None:
        name, *words = self._stream.words() + [""] * 4
        if name != "NULL_ARRAY":
            count = math.prod(self._stream.count(word, f"the array {name}") for word in words[:2])
            if len(values := self._stream.array(count, words[2], name)):
                self._target[unquote(name)] = values

    def _cell_list(self, keyword: str, count: int, size: int) -> tuple[Ints, Ints]:
        """The offsets and the point numbers of a list of cells."""
        stream = self._stream
        if words := stream.words_after("OFFSETS"):  # format 5
            offsets = stream.integers(count, words[-1], keyword)
            kind = [*stream.words_after("CONNECTIVITY"), ""][:2][-1]
            return offsets if count else np.zeros(1, int), stream.integers(size, kind, keyword)
        # Before format 5, each cell's points follow their number.
        values = stream.integers(size, "int", keyword)
        listed, heads, position = values.tolist(), [], 0
        while position < size and listed[position] >= 0:
            heads.append(position)
            position += listed[position] + 1
        if position != size or len(heads) != count:
            raise damaged(f"the list of {keyword} is not as long as its heading says")
        return np.append(0, np.cumsum(values[heads])), np.delete(values, heads)

    def grid(self) -> Grid:
        """The dataset as an unstructured grid, whatever its kind."""
        if self._dataset in _GRIDS:
            return self._structured()
        if self._dataset not in ("UNSTRUCTURED_GRID", "POLYDATA"):
            raise unsupported(f"the dataset '{self._dataset:.40}'", TO_GRID)
        points = self._required("POINTS").reshape(-1, 3)
        if self._dataset == "POLYDATA":
            return self._polydata(points)
        if "CELLS" not in self._lists:
            raise damaged("it has no CELLS")
        offsets, nodes = self._lists["CELLS"]
        grid = Grid(points, self._required("CELL_TYPES"), offsets, nodes, self._cell_data)
        for k in np.flatnonzero(grid.kinds[: len(offsets) - 1] == cells.POLYHEDRON).tolist():
            grid.faces[k] = face_stream(nodes[offsets[k] : offsets[k + 1]])
        return grid

    def _required(self, keyword: str) -> NDArray[Any]:
        if keyword not in self._arrays:
            raise damaged(f"it has no {keyword}")
        return self._arrays[keyword]

    def _polydata(self, points: Floats) -> Grid:
        if not self._lists.keys() & _POLYDATA.keys():
            raise InputError("its POLYDATA has no cells. Save the mesh, not only its points.")
        none = np.zeros(1, int), np.zeros(0, int)
        lists = [self._lists.get(keyword, none) for keyword in _POLYDATA]
        sizes = [np.diff(offsets) for offsets, _ in lists]
        kinds = np.repeat(list(_POLYDATA.values()), list(map(len, sizes)))
        offsets = np.append(0, np.cumsum(np.concatenate(sizes)))
        nodes = np.concatenate([nodes for _, nodes in lists])
        return Grid(points, kinds, offsets, nodes, self._cell_data)

    def _structured(self) -> Grid:
        """A structured grid as pixels or voxels."""
        given = self._required("DIMENSIONS")
        if not (given.min() >= 1 and given.prod() <= _MOST_GRID_POINTS):
            raise InputError(
                f"the grid has no points, or over {_MOST_GRID_POINTS:,}. Save a coarser one."
            )
        counts = given.astype(int).tolist()
        points = self._grid_points(counts)
        if len(points) != math.prod(counts):
            raise damaged("its points are not as many as its DIMENSIONS say")
        # x runs fastest. A pixel or voxel lists its corners in that order too.
        numbers = np.arange(len(points)).reshape([n for n in counts[::-1] if n > 1] or [1])
        if numbers.ndim < 2:
            raise InputError("the grid is a line, with no 2D or 3D cells. Save a plane or a solid.")
        corners = np.lib.stride_tricks.sliding_window_view(numbers, (2,) * numbers.ndim).ravel()
        offsets = np.arange(0, len(corners) + 1, 2**numbers.ndim)
        kinds = np.full(len(offsets) - 1, cells.PIXEL if numbers.ndim == 2 else cells.VOXEL)
        return Grid(points, kinds, offsets, corners, self._cell_data)

    def _grid_points(self, counts: list[int]) -> Floats:
        if self._dataset == "STRUCTURED_GRID":
            return self._required("POINTS").reshape(-1, 3)
        if self._dataset == "RECTILINEAR_GRID":
            axes = [self._required(f"{axis}_COORDINATES") for axis in "XYZ"]
            if list(map(len, axes)) != counts:
                raise damaged("its coordinates are not as many as its DIMENSIONS say")
        else:
            origin, spacing = self._arrays.get("ORIGIN", np.zeros(3)), self._required("SPACING")
            axes = [origin[k] + spacing[k] * np.arange(counts[k]) for k in range(3)]
        return np.stack(np.meshgrid(*axes[::-1], indexing="ij")[::-1], axis=-1).reshape(-1, 3)
