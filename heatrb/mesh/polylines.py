"""The nearest places on a polyline."""

import numpy as np

from heatrb.common.arrays import Floats


def along_polyline(path: Floats, points: Floats) -> tuple[Floats, Floats]:
    """For each point, the distance along the path to its nearest place, and that from there.

    Past either end, the first distance goes on along the straight continuation.
    """
    along, apart = np.zeros(len(points)), np.full(len(points), np.inf)
    lengths = np.linalg.norm(np.diff(path, axis=0), axis=1)
    for k, (before, length) in enumerate(zip(lengths.cumsum() - lengths, lengths, strict=True)):
        direction = (path[k + 1] - path[k]) / length
        ahead = (points - path[k]) @ direction
        feet = ahead.clip(0, length)
        distances = np.linalg.norm(points - path[k] - feet[:, None] * direction, axis=1)
        ahead = ahead.clip(0 if k else -np.inf, length if k < len(lengths) - 1 else np.inf)
        is_nearer = distances < apart * (1 - 1e-12)  # a tie goes to the earlier piece
        along[is_nearer], apart[is_nearer] = before + ahead[is_nearer], distances[is_nearer]
    return along, apart
