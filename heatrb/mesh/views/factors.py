"""View factors from counted rays: reciprocal, and with rows that add up to 1, both to round-off."""

import numpy as np
import scipy.sparse as sp

from heatrb.common.arrays import Floats, Ints, Sparse
from heatrb.mesh.views.rays import Tally

_SWEEPS, _SWEEPS_FOR_FEW = 12, 2000  # of Sinkhorn's scaling


def patch_factors(tally: Tally, areas: Floats, is_open: bool) -> Sparse:
    """The share of each patch's radiation that ends on each patch, and if open on the ambient."""
    rows, columns, rays = tally.pairs.T
    shape = len(areas), len(areas) + 1
    counts = sp.csr_array((1.0 * rays, (rows.astype(np.int32), columns.astype(np.int32))), shape)
    return _reciprocal(counts if is_open else counts[:, :-1], areas, _SWEEPS)


def surface_factors(tally: Tally, areas: Floats, surfaces: Ints, is_open: bool) -> Floats:
    """The direct factors between whole surfaces, and in two more columns to the ambient and to
    unlisted parts. `surfaces` has that of each patch."""
    count, hits = tally.first_hits.shape[1] // 2 - 1, 1.0 * tally.first_hits
    hits = np.column_stack([hits[:, : count + 1], hits[:, count + 1 :].sum(axis=1)])
    hits[:, count] *= is_open
    members = 1.0 * (surfaces == np.arange(count)[:, None])
    totals, whole = hits.sum(axis=1), members @ areas
    seen = members @ (hits * (areas / totals.clip(1))[:, None])
    rays = seen * (members @ totals / whole)[:, None]
    return np.asarray(_reciprocal(sp.csr_array(rays), whole, _SWEEPS_FOR_FEW).toarray().clip(0))


def _reciprocal(rays: Sparse, areas: Floats, sweeps: int) -> Sparse:
    """Factors from the rays between patches. Columns past the square are sinks.

    The two counts of a pair are weighted by their densities of rays (Veach's balance heuristic).
    A symmetric scaling then brings the rows close to their areas, and the diagonal takes the rest.
    """
    count, densities = len(areas), rays.sum(axis=1) / areas
    inner = rays[:, :count]
    shared = (inner + inner.T).tocsr()
    owners = np.repeat(np.arange(count, dtype=np.int32), np.diff(shared.indptr))
    shared.data /= densities[owners] + densities[shared.indices]
    sinks = rays[:, count:].toarray() / np.where(densities > 0, densities, 1)[:, None]
    scales, lost = np.ones(count), sinks.sum(axis=1)
    for _ in range(sweeps):
        sums = scales * (shared @ scales + lost)
        scales *= np.sqrt(np.divide(areas, sums, out=np.ones(count), where=sums > 0))
    shared.data *= (scales / areas)[owners] * scales[shared.indices]
    sinks *= (scales / areas)[:, None]
    rest = sp.diags_array(1 - shared.sum(axis=1) - sinks.sum(axis=1))
    return sp.hstack([(shared + rest).tocsr(), sp.csr_array(sinks)], format="csr")
