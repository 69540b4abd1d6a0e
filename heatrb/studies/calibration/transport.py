"""An affine map that carries each experiment's own scores from one tempered law to the next.

Reweighting alone takes a number of stages that grows with the root of the experiments. After this
map the weights are nearly equal, as far as each experiment's law is normal given the common scores
(annealed flow transport; Arbel, Matthews and Doucet, 2021).
"""

import numpy as np
from scipy.special import softmax

from heatrb.common.arrays import Floats

_RIDGE = 1e-10


def transported(common: Floats, own: Floats, gains: Floats) -> Floats:
    """The own scores, with the mean and covariance that each experiment's log weights would give.

    `gains` is (particles, experiments). The map's Jacobian is the same for all particles.
    """
    centred = common - common.mean(axis=0)
    terms = np.column_stack([np.ones(len(common)), centred / (centred.std(axis=0) + 1e-300)])
    own = np.ascontiguousarray(own.swapaxes(0, 1))
    mean, root = _fitted(terms, own, np.full(gains.T.shape, 1 / len(common)))
    new_mean, new_root = _fitted(terms, own, softmax(gains.T, axis=1))
    return np.asarray(new_mean + (own - mean) @ (new_root @ np.linalg.inv(root)).mT).swapaxes(0, 1)


def _fitted(terms: Floats, own: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Each experiment's weighted regression on the terms, and the root of its covariance."""
    count, size = terms.shape
    products = (terms[:, :, None] * terms[:, None, :]).reshape(count, -1)
    gram = (weights @ products).reshape(-1, size, size) + _RIDGE * np.eye(size)
    mean = terms @ np.linalg.solve(gram, terms.T @ (weights[..., None] * own))
    covariance = ((own - mean) * weights[..., None]).mT @ (own - mean)
    return mean, np.linalg.cholesky(covariance + _RIDGE * np.eye(own.shape[2]))
