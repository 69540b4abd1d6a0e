"""Detection of jumps in an output, such as a thermostat's switching makes.

A sample can miss a jump without any sign of it: all rows, or all replicates, then agree. So a build
looks for jumps directly. It scans the model along a few lines, and zooms in where a scan has a
step. A steep slope or a kink fades under the zoom, and a jump does not.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from heatrb.common.arrays import Bools, Floats
from heatrb.control_variates.span import Columns, Span
from heatrb.model.parameters import Point
from heatrb.snapshots.evaluator import Request
from heatrb.snapshots.table import SnapshotTable

_INTERVALS, _ZOOMS = 32, 2  # each zoom is ten times, so a jump is placed to 1/3,600 of its line
_MOST_SUSPECTS = 3  # bounds the solves, as each suspect is followed along up to three lines
_OTHER_PLACES = 8  # points or rows at which a jump is looked for again
_LABEL = "Looking for switches"


class Jumps(NamedTuple):
    """The largest jump of each kind that was found in each output, or 0."""

    anywhere: Floats  # at some value of the random inputs
    moving: Floats  # at a value of them that moves with the parameters
    from_atom: Floats  # from a value that most rows share, such as a clip's, to the other rows


class _Suspect(NamedTuple):
    """An entry of the sample that the basis fits badly."""

    output: int
    row: int
    point: int


def find_jumps(
    table: SnapshotTable, basis: Sequence[Point], others: Sequence[Point], rows: int, *, scan: bool
) -> Jumps:
    """Search for jumps, starting from the first `rows` rows at the `basis` points and `others`.

    Without `scan` this takes no new solve, and finds only the jumps from an atom.
    """
    points = [*basis, *others]
    values = table.values(points, rows, _LABEL)
    anywhere = moving = np.zeros(len(values))
    for suspect in _suspects(values, len(basis)) if scan else ():
        column = values[suspect.output, :, suspect.point]
        for other in sorted({int(column.argmin()), int(column.argmax())} - {suspect.row}):
            jumps, moves = _jump_along_inputs(table, points, suspect, other)
            anywhere, moving = np.maximum(anywhere, jumps), np.maximum(moving, jumps * moves)
        # Along the inputs, a large jump that stays in place can hide a moving one.
        moving = np.maximum(moving, _jump_along_parameters(table, points, values, suspect))
    seen = np.ptp(values, axis=1).max(axis=1)  # a scan can end on a pole, which no sample meets
    anywhere, moving = np.minimum(np.maximum(anywhere, moving), seen), np.minimum(moving, seen)
    return Jumps(anywhere, moving, np.array([_jump_from_atom(own) for own in values]))


def _suspects(values: Floats, functions: int) -> list[_Suspect]:
    """The entries with the largest residuals, ranked by how far they stand out in their column.

    A large basis may fit every row of a switch. Its last function then still shows one.
    """
    columns, found = Columns.of(values), []
    for known in {functions, max(functions - 1, 0)}:
        residuals = np.abs(Span.of(columns[:known]).residuals(columns.data))
        for output, own in enumerate(residuals):
            row, point = map(int, np.unravel_index(own.argmax(), own.shape))
            if own[row, point] > 4 * columns.noise[output, point]:
                peak = own[row, point] / np.linalg.norm(own[:, point])
                found.append((round(peak, 6), _Suspect(output, row, point)))
    ranked = dict.fromkeys(suspect for _, suspect in sorted(found, reverse=True))
    return list(ranked)[:_MOST_SUSPECTS]


def _jump_along_inputs(
    table: SnapshotTable, points: Sequence[Point], suspect: _Suspect, other: int
) -> tuple[Floats, Bools]:
    """Each output's jump between the suspect's row and the row `other`, and whether it moves."""
    sample, rows = table.sample, [suspect.row, other]
    cube = sample.cube(0, (max(rows) // sample.replicates + 1) * sample.replicates)
    start, end = ndtri(np.clip(cube[rows], 1e-16, 1 - 1e-16))

    def solve(places: Floats, mus: Sequence[Point] = (points[suspect.point],)) -> Floats:
        z = table.evaluator.model.random.from_cube(ndtr(start + np.outer(places, end - start)))
        return np.vstack(table.evaluator.stored([Request(mu, z) for mu in mus], _LABEL))

    jumps, ends = _zoom(solve, suspect.output)
    if not jumps.any():
        return jumps, jumps > 0
    sides = solve(ends, points[-_OTHER_PLACES:])
    return jumps, np.median(np.abs(sides[1::2] - sides[::2]), axis=0) < jumps / 20


def _jump_along_parameters(
    table: SnapshotTable, points: Sequence[Point], values: Floats, suspect: _Suspect
) -> Floats:
    """Each output's moving jump along a line in the parameters.

    The line runs from the suspect's point to the point where its row stands most differently.
    """
    own, space = values[suspect.output], table.evaluator.model.parameters
    scores = (own[suspect.row] - own.mean(axis=0)) / (own.std(axis=0) + 1e-300)
    other = int(np.abs(scores - scores[suspect.point]).argmax())
    start, end = (space.fractions(points[k]) for k in (suspect.point, other))
    if np.array_equal(start, end):
        return np.zeros(len(values))
    z = table.sample.first(len(own))

    def solve(places: Floats, rows: Floats = z[[suspect.row]]) -> Floats:
        requests = [Request(space.at(start + place * (end - start)), rows) for place in places]
        return np.vstack(table.evaluator.stored(requests, _LABEL))

    jumps, ends = _zoom(solve, suspect.output)
    if not jumps.any():
        return jumps
    # Where other rows jump at the same parameters, chance has no part in it.
    before, after = np.split(solve(ends, np.delete(z, suspect.row, axis=0)[:_OTHER_PLACES]), 2)
    return np.where((np.abs(after - before) > jumps / 20).sum(axis=0) < 2, jumps, 0)


def _zoom(solve: Callable[[Floats], Floats], output: int) -> tuple[Floats, Floats]:
    """Locate a step of one output on the line from 0 to 1, by ever finer scans.

    The result is each output's jump there, and two places close on either side of it.
    """
    ends, sizes = np.array([0.0, 1.0]), []
    for _ in range(_ZOOMS + 1):
        places = np.linspace(ends[0], ends[1], _INTERVALS + 1)
        values = solve(places)
        round_off = 1e-10 * np.abs(values).max(axis=0)
        if (at := _isolated_step(values[:, output], round_off[output])) is None:
            return np.zeros(values.shape[1]), ends
        changes = np.diff(values, axis=0)
        unusual = np.abs(changes - np.median(changes, axis=0))
        sizes.append(unusual[at : at + 3].max(axis=0))
        ends = places[[at, at + 3]]
    noise = 10 * np.sort(unusual, axis=0)[-3] + round_off  # a jump takes up two intervals at most
    return np.where((sizes[-1] > 0.7 * sizes[-2]) & (sizes[-1] > noise), sizes[-1], 0), ends


def _isolated_step(values: Floats, round_off: float) -> int | None:
    """The first of three intervals that hold a step, if there is one.

    The third differences of a smooth function change slowly. Those of a step end at once.
    """
    third = np.abs(np.diff(values, 3))
    padded = np.pad(third, 3, constant_values=np.inf)
    excess = third - 4 * np.minimum(padded[:-6], padded[6:])
    return int(excess.argmax()) if excess.max() > round_off else None


def _jump_from_atom(values: Floats) -> float:
    """The largest distance from the common value, at the point where fewest rows differ from it."""
    distances = np.abs(values - np.median(values, axis=0))
    differing = (distances > 1e-12 * np.abs(values).max(axis=0)).mean(axis=0)
    has_atom = (differing > 0) & (differing < 0.5)
    if not has_atom.any():
        return 0.0
    return float(distances[:, np.where(has_atom, differing, 1).argmin()].max())
