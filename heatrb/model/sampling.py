"""Reproducible samples of the random inputs. A longer sample begins with the shorter one."""

import zlib
from typing import Literal, TypeAlias

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from heatrb.common.arrays import Floats
from heatrb.model.inputs import RandomInputs
from heatrb.model.parameters import ParameterSpace, Point
from heatrb.model.regimes import Regimes

Sampling: TypeAlias = Literal["sobol", "iid"]

_BITS = 24  # digits that are scrambled one by one; a set has at most 2^24 points
_BLOCK = 2**14  # numbers scrambled at a time, which keeps them in the cache


def generator(seed: int, *purpose: str | int) -> np.random.Generator:
    """A random stream for one purpose, independent of those for other purposes."""
    key = [zlib.crc32(part.encode()) if isinstance(part, str) else part for part in purpose]
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def sobol_points(dimension: int, count: int, rng: np.random.Generator) -> Floats:
    """The first points of a Sobol sequence under Owen's nested scrambling.

    SciPy's own scrambling is linear. It has the same variance, but far heavier tails: most
    scrambles err much less than a rare one, so a few of them misjudge the spread.
    """
    return _scrambled(_sobol_digits(dimension, count), rng)


def spread_points(space: ParameterSpace, count: int, seed: int, purpose: str) -> list[Point]:
    """Scrambled Sobol points in the parameters' ranges, or one empty point without parameters."""
    cube = sobol_points(len(space), count if space else 1, generator(seed, purpose))
    return [space.at(row) for row in cube]


def hashed_points(rows: Floats, draw: int) -> Floats:
    """A pseudo-random point of the unit cube for each row, from a hash of the row and `draw`.

    The last bits of a row's values do not count, as processors differ in those.
    """
    keys = np.full(len(rows), draw + 1, dtype=np.uint64)
    for column in rows.T:
        keys = _mix(keys + ((column + 0.0).view(np.uint64) + np.uint64(1 << 19) >> np.uint64(20)))
    steps = np.arange(1, rows.shape[1] + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    return np.asarray((_mix(keys[:, None] + steps) >> 11) / 2.0**53)


def _sobol_digits(dimension: int, count: int) -> np.ndarray:
    """The first unscrambled Sobol points, as integers of `_BITS` binary digits."""
    if dimension == 0:
        return np.zeros((count, 0), np.uint64)
    plain = qmc.Sobol(dimension, scramble=False, bits=_BITS)
    points = plain.random_base2(max(count - 1, 0).bit_length())[:count]
    return np.asarray(points * 2**_BITS, dtype=np.uint64)


def _mix(x: np.ndarray) -> np.ndarray:
    """The SplitMix64 hash."""
    x = (x ^ (x >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> 27)) * np.uint64(0x94D049BB133111EB)
    return np.asarray(x ^ (x >> 31))


def _scrambled(digits: np.ndarray, rng: np.random.Generator, times: int = 1) -> Floats:
    """Owen-scrambled points, with `times` independent scramblings side by side."""
    keys = np.asarray(rng.integers(2**64, size=times * digits.shape[1], dtype=np.uint64))
    blocks = np.array_split(digits, 1 + times * digits.size // _BLOCK)
    return np.vstack([_flipped(np.tile(block, times), keys) for block in blocks])


def _flipped(digits: np.ndarray, keys: np.ndarray) -> Floats:
    """Flip each binary digit by a coin that depends on the digits before it."""
    flips = np.zeros_like(digits)
    marked = digits | 1 << _BITS  # the leading 1 tells prefixes of different lengths apart
    for depth in range(0, _BITS, 6):
        # One hash holds the 63 coins of a subtree six digits deep.
        coins = _mix((marked >> _BITS - depth) + keys)
        six = (digits >> _BITS - depth - 6) & 63 | 64
        for level in range(6, 0, -1):
            flips = flips << 1 | (coins >> (six >> level)) & 1
    tail = (_mix(marked + keys) >> 36) / 2.0**28
    return np.asarray(((digits ^ flips) + tail) / 2.0**_BITS)


class Sample:
    """An endless sample, dealt in turn from `replicates` independent point sets.

    Row k belongs to set k mod `replicates`, so any prefix holds equal shares of all sets.
    `copies` puts several independent draws of the inputs side by side. With `avoided` regimes, it
    is a sample of the common stratum.
    """

    def __init__(
        self,
        random: RandomInputs,
        sampling: Sampling,
        replicates: int,
        stream: tuple[int, str, int],
        copies: int = 1,
        avoided: Regimes = Regimes(),  # noqa: B008  a tuple cannot change
    ) -> None:
        self.avoided = avoided
        self._random, self._sampling, self._stream = random, sampling, stream
        self.replicates, self._copies = replicates, copies
        self._rows = np.zeros((0, random.size * copies))

    @property
    def drawn(self) -> int:
        return len(self._rows)

    def first(self, count: int) -> Floats:
        """The first `count` draws of the random inputs, a row for each."""
        if count > len(self._rows):
            cube = self.cube(len(self._rows), -(-count // self.replicates) * self.replicates)
            parts = [self._inputs(part) for part in np.hsplit(cube, self._copies)]
            self._rows = np.vstack([self._rows, np.hstack(parts)])
        return self._rows[:count]

    def _inputs(self, cube: Floats) -> Floats:
        if self.avoided:
            scores = ndtri(cube.clip(1e-16, 1 - 1e-16))
            moved = self.avoided.avoided(
                scores, lambda rows, k: ndtri(hashed_points(rows, k)[:, 0])
            )
            cube = np.where(moved == scores, cube, ndtr(moved))
        return self._random.from_cube(cube)

    def cube(self, start: int, stop: int) -> Floats:
        """The uniform points behind these rows. Both ends are multiples of `replicates`."""
        rng, dimension = generator(*self._stream), self._rows.shape[1]
        if self._sampling == "iid":
            return rng.random((stop, dimension))[start:]
        digits = _sobol_digits(dimension, stop // self.replicates)[start // self.replicates :]
        return _scrambled(digits, rng, self.replicates).reshape(stop - start, dimension)
