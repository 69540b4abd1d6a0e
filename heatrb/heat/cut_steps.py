"""The search for steps of a coefficient that a finer mesh misplaces as much as this one does.

Quadrature moves a step that cuts through cells. If the step runs along the mesh, it often lands on
the same place after a refinement, and then the change in the outputs says nothing of the error.
"""

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.expressions.tree import parts, switching_names
from heatrb.heat.profiles import SHARPER_RULE, Profile, bounds_on
from heatrb.mesh import geometry, quadratic
from heatrb.mesh.mesh import Mesh
from heatrb.mesh.refinement import refined
from heatrb.model.sampling import generator, sobol_points

_NEGLIGIBLE = 5e-3  # of the integral of the coefficient's magnitude
_SEEN = 1.5  # the greatest error, over its change in a refinement, that counts as first order
_SLIGHT = 1e-3  # of the worst cell's error; a cell that a step only touches has less
_PROBES, _PROBES_EACH = 2**19, (2**5, 2**13)  # in all cut cells; the least and the most in one


def misplaced_shares(profile: Profile) -> Floats:
    """Each cell's error in the profile's integral, as a share of the whole.

    All are 0 if their sum is negligible, or if a refinement shows it.
    """
    mesh, cells = profile.mesh, profile.simplices
    shares, is_cut = np.zeros(len(cells)), np.zeros(len(cells), dtype=bool)
    for part in parts(profile.node):
        if switching_names(part) and not any(map(switching_names, part.args)):
            is_cut |= np.not_equal(*bounds_on(part, mesh.points[cells]))
    if not is_cut.any():
        return shares
    corners, sizes = mesh.points[cells[is_cut]], mesh.measures(cells)
    exact = _probed_means(profile, corners)
    own = _discrete_means(profile, corners) - exact
    finer = (
        _discrete_means(profile, _children(cells.shape[1]) @ corners[:, None]).mean(axis=1) - exact
    )
    means = profile.at(mesh.centres(cells)).copy()
    means[is_cut] = exact
    whole = sizes @ np.abs(means - profile.origin(means))
    error, change = abs(sizes[is_cut] @ finer), abs(sizes[is_cut] @ (own - finer))
    if whole > 1e-9 * (sizes @ np.abs(means)) and error > max(_NEGLIGIBLE * whole, _SEEN * change):
        shares[is_cut] = sizes[is_cut] * np.maximum(np.abs(own), np.abs(finer)) / whole
    return np.where(shares > _SLIGHT * shares.max(), shares, 0)


def _probed_means(profile: Profile, corners: Floats) -> Floats:
    """The mean over each simplex, by quasi-Monte Carlo."""
    count = int(np.clip(2 ** int(np.log2(_PROBES / len(corners))), *_PROBES_EACH))
    cube = sobol_points(corners.shape[1] - 1, count, generator(0, "cut steps"))
    at = np.diff(np.sort(cube, axis=1), prepend=0, append=1)
    return np.asarray(profile.at(corners[:, :1] + at @ (corners - corners[:, :1])).mean(axis=1))


def _discrete_means(profile: Profile, corners: Floats) -> Floats:
    """The means that P2 takes over simplices with (..., corners, dimension) coordinates."""
    rule = geometry.quadrature(profile.mesh, profile.simplices[:1], SHARPER_RULE)
    at, weights = rule.shapes, rule.weights[0] / rule.weights.sum()
    if profile.role == "nodal":
        at, weights = quadratic.node_coordinates(at.shape[1]), weights @ quadratic.shape_values(at)
    values = profile.at(at @ corners)
    if profile.role == "resistance":  # a cell conducts by its mean conductivity
        with np.errstate(divide="ignore"):
            return np.asarray(1 / ((1 / values) @ np.abs(weights)) * np.abs(weights).sum())
    return np.asarray(values @ weights)


def _children(corners: int) -> Floats:
    """The barycentric coordinates of the corners of a refined simplex's parts."""
    if corners == 2:
        return quadratic.node_coordinates(2)[[[0, 2], [2, 1]]]
    unit = refined(Mesh(np.eye(corners)[:, 1:], np.arange(corners)[None]))
    return np.column_stack([1 - unit.points.sum(axis=1), unit.points])[unit.cells]
