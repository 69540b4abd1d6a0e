from pathlib import Path

import numpy as np

C = float(Path("d.txt").read_text())


def f(p, z):
    return C + np.exp(0.3 * p * z)
