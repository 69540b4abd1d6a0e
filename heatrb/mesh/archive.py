"""A mesh as plain arrays in one file, which needs no reader and has no side files."""

from pathlib import Path

from heatrb.common.archive import pack, unpack
from heatrb.mesh.mesh import Mesh


def pack_mesh(mesh: Mesh) -> bytes:
    """The bytes of a mesh's archive. Its notes and hidden facets are not kept."""
    header = {
        "regions": list(mesh.regions),
        "boundaries": list(mesh.boundaries),
        "region_numbers": list(mesh.region_numbers.items()),
        "boundary_numbers": list(mesh.boundary_numbers.items()),
        "point_groups": list(mesh.point_groups),
        "point_numbers": list(mesh.point_numbers.items()),
        "cautions": mesh.cautions,
    }
    arrays = {"points": mesh.points, "cells": mesh.cells}
    arrays |= {f"region_{k}": cells for k, cells in enumerate(mesh.regions.values())}
    arrays |= {f"boundary_{k}": facets for k, facets in enumerate(mesh.boundaries.values())}
    arrays |= {f"points_{k}": points for k, points in enumerate(mesh.point_groups.values())}
    if len(mesh.sheets) or mesh.thicknesses:
        header |= {"lines": list(mesh.lines), "line_numbers": list(mesh.line_numbers.items())}
        header |= {"thicknesses": list(mesh.thicknesses.items())}
        arrays |= {f"lines_{k}": rims for k, rims in enumerate(mesh.lines.values())}
        arrays["sheets"] = mesh.sheets
    if mesh.bends is not None:
        arrays["bends"] = mesh.bends
    return pack(header, arrays)


def unpack_mesh(path: Path) -> Mesh:
    """The mesh in an archive of any format of the store."""
    header, arrays = unpack(path)
    return Mesh(
        arrays["points"],
        arrays["cells"],
        {name: arrays[f"region_{k}"] for k, name in enumerate(header["regions"])},
        {name: arrays[f"boundary_{k}"] for k, name in enumerate(header["boundaries"])},
        dict(header["region_numbers"]),
        dict(header["boundary_numbers"]),
        # A store of format 1 has none of these.
        {name: arrays[f"points_{k}"] for k, name in enumerate(header.get("point_groups", []))},
        dict(header.get("point_numbers", [])),
        cautions=tuple(header.get("cautions", [])),
        bends=arrays.get("bends"),
        sheets=arrays.get("sheets", arrays["cells"][:0]),
        lines={name: arrays[f"lines_{k}"] for k, name in enumerate(header.get("lines", []))},
        line_numbers=dict(header.get("line_numbers", [])),
        thicknesses=dict(header.get("thicknesses", [])),
    )
