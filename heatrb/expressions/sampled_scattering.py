"""An enclosure's radiosity equations on a few of its patches, for a reduced model.

The radiosities of all patches are interpolated from those few, on a POD basis of their own (Q-DEIM;
Drmač and Gugercin, 2016). The view factors act on that basis exactly.
"""

from collections.abc import Sequence

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from heatrb.common.arrays import Floats, Ints
from heatrb.expressions.lowering import Origin, Scattering, Sums

_MOST_MODES = 64


def radiosity_slots(origins: Sequence[Origin]) -> Ints:
    """The slots whose values train `with_sampled_scattering`."""
    own = (each.leaving + np.arange(len(each.reflected)) for each in _scatterings(origins))
    return np.concatenate([np.zeros(0, dtype=np.int64), *own])


def with_sampled_scattering(
    origins: Sequence[Origin], training: Floats, tolerance: float
) -> list[Origin]:
    """The origins with each scattering on a few patches, from (states, slots) radiosities."""
    sizes = [len(each.reflected) for each in _scatterings(origins)]
    parts, found = iter(np.hsplit(training, np.cumsum(sizes[:-1], dtype=int))), list[Origin]()
    for origin in origins:
        is_own = isinstance(origin, Scattering)
        found += _sampled(origin, next(parts), tolerance) if is_own else [origin]  # type: ignore[arg-type]
    return found


def _scatterings(origins: Sequence[Origin]) -> list[Scattering]:
    return [each for each in origins if isinstance(each, Scattering)]


def _sampled(whole: Scattering, radiosities: Floats, tolerance: float) -> list[Origin]:
    """The small system, and the sums that give any patch's irradiation from its solution."""
    count, sources = whole.matrix.shape
    # The constant is a mode of its own, so that surfaces of one temperature exchange nothing.
    varying = radiosities - radiosities.mean(axis=1, keepdims=True)
    lengths = np.linalg.norm(varying, axis=1)
    least = 1e-9 * np.linalg.norm(radiosities, axis=1).max(initial=0) + 1e-300
    varying /= np.maximum(lengths, max(lengths.max(initial=0) / 10, least))[:, None]
    _, values, modes = scipy.linalg.svd(varying, full_matrices=False, lapack_driver="gesvd")
    left = np.sqrt(np.cumsum(values[::-1] ** 2)[::-1] / max(len(varying), 1))
    size = min(np.count_nonzero(left > max(tolerance, 1e-6)), _MOST_MODES, count - 1)
    basis = np.vstack([np.full(count, count**-0.5), modes[:size]])
    chosen = scipy.linalg.qr(basis, mode="r", pivoting=True)[1][: len(basis)]
    spread = np.linalg.solve(basis[:, chosen], basis).T
    factors = np.hstack([whole.matrix[:, :count] @ spread, whole.matrix[:, count:].toarray()])
    emitted = whole.emitted[np.append(chosen, np.arange(count, sources))]
    small = Scattering(
        whole.leaving, sp.csr_array(factors[chosen]), emitted, whole.reflected[chosen]
    )
    sums = sp.hstack([sp.csr_array((count, whole.leaving)), sp.csr_array(factors)], format="csr")
    return [small, Sums(whole.leaving - count, sums)]
