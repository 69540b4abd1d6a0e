"""The random inputs: their laws, their dependence, and the map from the unit cube to them."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import ndtr, ndtri

from heatrb.common.arrays import Floats, Ints
from heatrb.common.errors import InputError, suggest
from heatrb.model.empirical import Discrete, Measured, Records
from heatrb.model.named_columns import in_order
from heatrb.model.quantiles import quantiles, quick_quantiles

Law: TypeAlias = Any  # a frozen scipy.stats distribution, or anything else with its `ppf`
Correlation: TypeAlias = Mapping[tuple[str, str], float]

MAX_INPUTS = 2000
_MOST_OUTCOMES = 2**17  # beyond this many, discrete inputs are sampled and not enumerated
_EDGE = 2.0**-53  # quantiles are finite this far inside the cube


@dataclass(frozen=True)
class NormalVector:
    """Independent standard normals that count as one input, such as a field's weights."""

    size: int
    records: Records | None = None  # after a calibration, these are drawn in place of the normals

    def ppf(self, levels: Floats) -> Floats:
        return np.asarray(ndtri(levels))


class RandomInputs(Mapping[str, Law]):
    """The random inputs of a model, as a read-only mapping from their names to their laws.

    You need this class only in a subclass of `Model`. The ready-made models take plain dicts.

    Parameters
    ----------
    laws : dict, optional
        The law of each input, as a frozen `scipy.stats` distribution of one variable. The order
        of the names is that of the columns of `z` in `Model.evaluate`.
    correlation : dict, optional
        A value strictly between -1 and 1 for pairs of inputs, such as ``{("a", "b"): 0.7}``. It
        defines a Gaussian copula: standard normals with these correlations are each mapped to the
        law of their input. Pairs that are not given have the value 0.

    Attributes
    ----------
    size : int
        The number of columns of `z`. A random field has one for each of its terms.
    columns : dict of str to slice
        The columns that belong to each input.

    Raises
    ------
    InputError
        If a law is not one of a single variable, there are over 2,000 columns, or the
        correlations name an unknown input or do not form a positive definite matrix.

    Examples
    --------
    >>> from scipy import stats
    >>> import heatrb
    >>> inputs = heatrb.RandomInputs({"k": stats.uniform(1, 2), "load": stats.norm(5, 1)})
    >>> inputs.median().tolist()
    [2.0, 5.0]
    """

    def __init__(
        self, laws: Mapping[str, Law] | None = None, correlation: Correlation | None = None
    ) -> None:
        self._laws = {name: _constant_if_flat(law) for name, law in (laws or {}).items()}
        self.columns: dict[str, slice] = {}
        self.size = 0
        for name, law in self._laws.items():
            _check_law(name, law)
            width = law.size if isinstance(law, NormalVector) else 1
            self.columns[name] = slice(self.size, self.size + width)
            self.size += width
        if self.size > MAX_INPUTS:
            raise InputError(f"there are {self.size:,} random inputs; the limit is {MAX_INPUTS:,}.")
        self._quick = {name: quick_quantiles(law) for name, law in self._laws.items()}
        self._together = {
            records: np.r_[tuple(self.columns[name] for name in records.names)]
            for law in self._laws.values()
            if (records := getattr(law, "records", None))
        }
        self._pairs = dict(correlation or {})
        self._correlation = self._correlation_matrix(self._pairs)
        self._joined = np.flatnonzero(np.count_nonzero(self._correlation, axis=0) > 1)
        try:
            self._mixing = np.linalg.cholesky(self._correlation[np.ix_(self._joined, self._joined)])
        except np.linalg.LinAlgError:
            raise InputError(
                "the correlations contradict each other: their matrix is not positive definite. "
                "Weaken them, or add those that are missing (pairs not given are 0)."
            ) from None

    def __getitem__(self, name: str) -> Law:
        return self._laws[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._laws)

    def __len__(self) -> int:
        return len(self._laws)

    def from_cube(self, cube: Floats) -> Floats:
        """Map points of the unit cube to values of the inputs, by their quantile functions.

        Parameters
        ----------
        cube : ndarray of shape (samples, size)
            Numbers between 0 and 1.

        Returns
        -------
        ndarray of shape (samples, size)
            The inputs. If the points are uniform, they follow the laws and the correlations.
        """
        return self._from_cube(self._in_order(cube, "cube"))

    def _from_cube(self, cube: Floats, *, is_quick: bool = False) -> Floats:
        levels = np.clip(cube, _EDGE, 1 - _EDGE)
        if len(self._joined):
            normal = ndtri(levels[:, self._joined])
            # Not a matrix product: BLAS rounds a row differently in batches of different sizes.
            mixed = sum(normal[:, [k]] * column for k, column in enumerate(self._mixing.T))
            levels[:, self._joined] = np.clip(ndtr(mixed), _EDGE, 1 - _EDGE)
        values = self._marginal_quantiles(levels, is_quick=is_quick)
        for records, columns in self._together.items():
            values[:, columns] = records.draw(levels[:, columns])
        return values

    def median(self) -> Floats:
        """Return the median of every input, as an array of shape (size,)."""
        return np.asarray(self._marginal_quantiles(np.full((1, self.size), 0.5))[0])

    def by_name(self, z: Floats) -> dict[str, Floats]:
        """Split an array of samples among the inputs.

        Parameters
        ----------
        z : ndarray of shape (..., size)
            Values of the inputs, in declared order along the last axis.

        Returns
        -------
        dict of str to ndarray
            The values of each input. Only a random field keeps the last axis, for its terms.
        """
        z = self._in_order(z, "z")
        return {
            name: z[..., part if isinstance(self[name], NormalVector) else part.start]
            for name, part in self.columns.items()
        }

    def groups(self) -> dict[str, Ints]:
        """Split the inputs into groups that are independent of each other.

        Returns
        -------
        dict of str to ndarray
            The column numbers of each group. An uncorrelated input is a group under its own name,
            and those that are correlated or drawn by whole rows share a name such as "a+b".
        """
        links = self._correlation != 0
        for columns in self._together.values():
            links[columns[0], columns] = True
        labels = connected_components(links)[1]
        members: dict[int, list[str]] = {}
        for name, part in self.columns.items():
            members.setdefault(labels[part.start], []).append(name)
        return {
            "+".join(names): np.r_[tuple(self.columns[name] for name in names)]
            for names in members.values()
        }

    def _in_order(self, table: Any, what: str) -> Floats:
        if type(table) is np.ndarray and table.dtype.names is None:
            return table
        return np.asarray(in_order(table, self._column_names(), what), dtype=float)

    def _column_names(self) -> list[str]:
        """A name for each column of `z`. A field's terms are g[0], g[1] and so on."""
        return [
            f"{name}[{k}]" if isinstance(self[name], NormalVector) else name
            for name, part in self.columns.items()
            for k in range(part.stop - part.start)
        ]

    def _outcomes(self) -> tuple[Floats, Floats] | None:
        """All outcomes of discrete inputs, as normal scores, with their probabilities.

        The result is None if an input is continuous or correlated, or the outcomes are too many.
        """
        parts = [(records.outcomes(), columns) for records, columns in self._together.items()]
        for name, law in self._laws.items():
            if not getattr(law, "records", None):
                if not isinstance(own := law.law if isinstance(law, Measured) else law, Discrete):
                    return None
                parts.append((own.outcomes(), np.r_[self.columns[name]]))
        if len(self._joined) or math.prod(len(p) for (_, p), _ in parts) > _MOST_OUTCOMES:
            return None
        cube, chances = np.zeros((1, self.size)), np.ones(1)
        for (levels, own_chances), columns in parts:
            cube = np.repeat(cube, len(levels), axis=0)
            cube[:, columns] = np.tile(levels, (len(chances), 1))
            chances = np.outer(chances, own_chances).ravel()
        return ndtri(cube.clip(_EDGE, 1 - _EDGE)), chances

    def _direction(self, name: str) -> Floats:
        """The unit vector along which the normal scores decide a scalar input."""
        direction, column = np.zeros(self.size), self.columns[name].start
        direction[column] = 1
        if column in self._joined:
            direction[self._joined] = self._mixing[self._joined.searchsorted(column)]
        return direction

    def _replaced(self, laws: "RandomInputs") -> "RandomInputs":
        """A copy with other laws for some inputs, which are then independent of the rest."""
        for name in laws:
            if name not in self:
                raise InputError(
                    f"random.{name}: the model has no such input. {suggest(name, self)}"
                )
            own, new = self.columns[name], laws.columns[name]
            if own.stop - own.start != new.stop - new.start:
                raise InputError(
                    f"random.{name}: in the model it has {own.stop - own.start} terms. Calibrate "
                    "again."
                )
        kept = {pair: v for pair, v in self._pairs.items() if laws.keys().isdisjoint(pair)}
        return RandomInputs(self._laws | laws._laws, kept | laws._pairs)

    def _marginal_quantiles(self, levels: Floats, *, is_quick: bool = False) -> Floats:
        """Each column's quantiles at these levels, whatever its dependence on the others."""
        values = np.empty_like(levels)
        for name, law in self._laws.items():
            own = levels[:, self.columns[name]]
            values[:, self.columns[name]] = (
                self._quick[name](own) if is_quick else quantiles(law, own)
            )
        for records, columns in self._together.items():
            ranks = (levels[:, columns] * len(records.table)).astype(int)
            ranks = ranks.clip(max=len(records.table) - 1)
            values[:, columns] = np.take_along_axis(records.sorted, ranks, axis=0)
        return values

    def _redrawn(self, cube: Floats, other: Floats, columns: Ints) -> Floats:
        """Conditional resampling: `cube` with `columns` drawn anew from `other`, given the rest."""
        result, joined = cube.copy(), self._joined
        result[:, columns] = other[:, columns]
        own, new = (
            ndtri(np.clip(c[:, joined], _EDGE, 1 - _EDGE)) @ self._mixing.T for c in (cube, other)
        )
        kept, correlation = ~np.isin(joined, columns), self._mixing @ self._mixing.T
        new += (own - new)[:, kept] @ np.linalg.solve(
            correlation[np.ix_(kept, kept)], correlation[kept]
        )
        result[:, joined] = ndtr(np.linalg.solve(self._mixing, new.T).T)
        return result

    def _correlation_matrix(self, correlation: Correlation) -> Floats:
        matrix = np.eye(self.size)
        scalars = [name for name, law in self._laws.items() if not isinstance(law, NormalVector)]
        for (first, second), value in correlation.items():
            for name in (first, second):
                if name not in scalars:
                    raise InputError(
                        f"correlation: '{name}' is not a scalar random input. "
                        + suggest(name, scalars)
                    )
                if getattr(self[name], "records", None):
                    raise InputError(
                        f"correlation: '{name}' is drawn by whole rows of its file, which hold all "
                        "of its dependence. Remove this entry, or fit a law to it."
                    )
            i, j = self.columns[first].start, self.columns[second].start
            if i == j or not -1 < value < 1 or matrix[i, j] not in (0, value):
                raise InputError(
                    f"correlation of '{first}' and '{second}': give two different inputs "
                    "one value strictly between -1 and 1."
                )
            matrix[i, j] = matrix[j, i] = value
        return matrix


def _constant_if_flat(law: Law) -> Law:
    """The law, or a constant if its scale is zero, where SciPy has no quantiles."""
    if not hasattr(getattr(law, "dist", None), "pdf"):
        return law
    given = dict(zip(("loc", "scale"), law.args[law.dist.numargs :], strict=False)) | law.kwds
    is_flat = np.ndim(scale := given.get("scale", 1)) == 0 and scale == 0
    return Discrete.constant(given.get("loc", 0)) if is_flat else law


def _check_law(name: str, law: Law) -> None:
    try:
        with np.errstate(all="ignore"):
            median = quantiles(law, np.array([0.5]))
    except (AttributeError, TypeError):
        raise InputError(
            f"random input '{name}' is not a law of one variable. "
            "Give a frozen scipy.stats distribution, such as scipy.stats.norm(0, 1)."
        ) from None
    if median.shape != (1,) or not np.isfinite(median).all():
        raise InputError(f"random input '{name}' has no median: check its law's arguments.")
