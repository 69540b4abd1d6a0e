"""The picture of the part in explore.html: its fields as a few modes, and the view it opens on."""

import itertools
from typing import Any

import numpy as np

from heatrb.common.arrays import Floats, blocks
from heatrb.report.display_mesh import DisplayMesh, display_mesh
from heatrb.report.page_data import Tables, packed
from heatrb.statistics.field_series import FieldSeries
from heatrb.statistics.grids import Grid, GridTable
from heatrb.statistics.maps import TemperatureMaps

_MOST_NUMBERS = 400_000  # in the modes of one field, which then take a megabyte
_PRECISION = 5e-4  # of a field's range, which is finer than a colour can show
_SAMPLED = 2000  # points that choose the modes
_LARGEST = 2**15 - 1  # of the integers that hold a mode
_TURNS, _TILTS = (30, -60, 120, -150), (25, -25)  # in degrees, in the order in which they are tried
_SKIN = 0.02  # of the part's size; a place this near the surface shows through it


def part_picture(
    maps: TemperatureMaps, series: FieldSeries | None, tables: Tables
) -> dict[str, Any]:
    """The page's data for a picture that follows `series`, or without one shows the maps."""
    hottest = _hottest_point(maps, series)
    shown = display_mesh(maps.mesh, hottest)
    if series:
        grid, modes = series.grid, (shown.restriction @ series.modes.T).T.astype(np.float32)
        mean = series.means.astype(np.float32) @ modes
        std = np.array(
            [np.linalg.norm(own.astype("f4") @ modes, axis=0) for own in series.components]
        )
        moves = _moves(maps, series, shown)
    else:
        grid, moves = Grid(np.zeros((1, 0))), None
        mean, std = ((shown.restriction @ each)[None] for each in (maps.mean, maps.std))
    shapes = shown.points[None] if moves is None else shown.points + moves
    low, high = shapes.min(axis=(0, 1)), shapes.max(axis=(0, 1))
    distance = 1.25 * np.linalg.norm(high - low) / (high - low).max() + 0.3
    spot = np.pad(maps.mesh.points[hottest], (0, 3 - maps.mesh.dimension))
    return {
        "isFlat": maps.mesh.dimension == 2,
        "isSimplified": shown.is_simplified,
        "followsParameters": len(grid.nodes) > 1,
        "followsTime": len(mean) > len(grid.nodes),
        "origin": low.tolist(),  # apart, so that single precision keeps a small part far away
        "sizes": (high - low).tolist(),
        "points": packed(shown.points - low, "<f4"),
        "surface": packed(shown.surface, "<u2"),
        "cells": packed(shown.cells, "<u2"),
        "fields": [_compressed(each, grid, tables) for each in (mean, std)],
        "moves": None
        if moves is None
        else _compressed(moves.reshape(len(moves), -1), grid, tables),
        "distance": float(distance),
        "view": _view_of(spot, shown, low, high, distance),
    }


def _hottest_point(maps: TemperatureMaps, series: FieldSeries | None) -> int:
    """The point of the highest mean: at the focus, and in time at the hottest moment."""
    if series is None or len(series.means) == len(series.grid.nodes):
        return int(maps.mean.argmax())
    frames = np.split(series.means, len(series.grid.nodes))[0]
    return int(np.argmax(np.max([frame @ series.modes for frame in frames], axis=0)))


def _moves(maps: TemperatureMaps, series: FieldSeries, shown: DisplayMesh) -> Floats | None:
    """The displacements at each node of the grid, or None if the mesh does not move."""
    nodes = range(len(series.grid.nodes))
    moves = np.array([shown.restriction @ (series.points_at(k) - maps.mesh.points) for k in nodes])
    return np.pad(moves, ((0, 0), (0, 0), (0, 3 - moves.shape[2]))) if moves.any() else None


def _compressed(frames: Floats, grid: Grid, tables: Tables) -> dict[str, Any]:
    """Frames by their proper orthogonal decomposition: a table of weights, and integer modes.

    The first weight is a constant's, so that a small variation about a high level keeps its digits.
    Its error is the largest of the whole frame.
    """
    low, high = float(frames.min()), float(frames.max())
    levels = frames.mean(axis=1, keepdims=True, dtype=float)
    frames = frames - levels.astype(frames.dtype)
    sample = frames[:, :: 1 + frames.shape[1] // _SAMPLED].astype(float)
    weights, rest, rank = np.linalg.svd(sample, full_matrices=False)[0], sample.copy(), 0
    most = min(weights.shape[1], max(_MOST_NUMBERS // frames.shape[1], 1))
    while rank < most and (rank == 0 or np.abs(rest).max() > _PRECISION * (high - low)):
        rest -= np.outer(weights[:, rank], weights[:, rank] @ rest)
        rank += 1
    modes = weights[:, :rank].T.astype(frames.dtype) @ frames
    steps = np.abs(modes).max(axis=1).clip(1e-30) / _LARGEST
    modes, weights = np.round(modes / steps[:, None]), weights[:, :rank] * steps
    values = np.hstack([levels, weights]).reshape(len(grid.nodes), -1, 1 + rank)
    lost = [np.abs(weights[k] @ modes - frames[k]).max(axis=1) for k in blocks(len(frames), 64)]
    errors = np.zeros_like(values)
    errors[..., 0] = grid.errors((sample + levels).reshape(*values.shape[:2], -1)).max(axis=2)
    errors[..., 0] += np.concatenate(lost).reshape(values.shape[:2])
    return {
        "weights": tables.pack(GridTable(grid, values, errors)),
        "modes": packed(modes, "<i2"),
        "range": [low, high],
    }


def _view_of(
    spot: Floats, shown: DisplayMesh, low: Floats, high: Floats, distance: float
) -> dict[str, float]:
    """The controls' values for a view that shows a place: from outside, or else by a cut."""
    size, corners = (high - low).max(), shown.points[shown.surface]
    for tilt, turn in itertools.product(_TILTS, _TURNS) if high[2] > low[2] or spot[2] else ():
        up, around = np.radians([tilt, turn])
        toward = np.array([np.cos(up) * np.sin(around), -np.cos(up) * np.cos(around), np.sin(up)])
        sight = (low + high) / 2 + distance * size * toward - spot
        if not (_hits(spot, sight / np.linalg.norm(sight), corners) > _SKIN * size).any():
            return {"turn": turn, "tilt": tilt, "cut": 0}
    is_hidden = high[2] > low[2] and high[1] > low[1]
    cut = np.floor(200 * (spot[1] - low[1]) / (high[1] - low[1])) / 200 if is_hidden else 0
    return {"turn": _TURNS[0], "tilt": _TILTS[0], "cut": float(cut)}


def _hits(start: Floats, direction: Floats, corners: Floats) -> Floats:
    """The distances at which a line meets triangles, by the method of Möller and Trumbore."""
    first, second = (corners[:, k] - corners[:, 0] for k in (1, 2))
    apart = start - corners[:, 0]
    across, along = np.cross(direction, second), np.cross(apart, first)
    volume = np.sum(first * across, axis=1)
    volume[volume == 0] = np.nan
    u, v = np.sum(apart * across, axis=1) / volume, along @ direction / volume
    return np.asarray((np.sum(second * along, axis=1) / volume)[(u >= 0) & (v >= 0) & (u + v <= 1)])
