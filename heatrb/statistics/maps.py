"""The mean and standard deviation of the temperature at every point of the mesh.

A basis serves its model's outputs, not the whole field, so these come from direct sampling.
"""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from heatrb.common import progress
from heatrb.common.arrays import Floats
from heatrb.common.blas import single_threaded
from heatrb.common.display import Tabular
from heatrb.common.errors import InputError
from heatrb.heat.model import HeatModel
from heatrb.mesh.files import write_vtu
from heatrb.mesh.mesh import Mesh
from heatrb.model.parameters import Point
from heatrb.model.protocol import Model
from heatrb.model.sampling import Sample
from heatrb.rb.settings import power_of_two
from heatrb.snapshots.executors import Workers
from heatrb.snapshots.source import Request, Snapshots

_REPLICATES = 16
_WORK = 2e9  # multiplications for the default sample
_BATCHES_HELD = 4


@dataclass(frozen=True, eq=False, repr=False)
class TemperatureMaps(Tabular):
    """A value for each point of the mesh. `stderr` is the standard error of `mean`."""

    mesh: Mesh
    parameters: dict[str, float]
    samples: int
    mean: Floats
    std: Floats
    stderr: Floats

    def fields(self) -> dict[str, Floats]:
        return {"mean": self.mean, "std": self.std, "stderr": self.stderr}

    def write_vtu(self, path: str | os.PathLike[str]) -> None:
        """Write the three fields for ParaView."""
        write_vtu(Path(path), self.mesh, self.fields())

    def shown(self) -> dict[str, list[str]]:
        fields = self.fields()
        return {
            "field": list(fields),
            "least": [f"{values.min():.4g}" for values in fields.values()],
            "greatest": [f"{values.max():.4g}" for values in fields.values()],
        }


def default_samples(model: HeatModel) -> int:
    """Fewer for a costly model. A picture shows no more than two digits."""
    return power_of_two(np.clip(_WORK / model.cost, 64, 1024))


@single_threaded()
def temperature_maps(
    model: Model,
    mu: Point | None = None,
    *,
    samples: int | None = None,
    seed: int = 0,
    workers: Workers = None,
) -> TemperatureMaps:
    """Maps of a heat model's temperature at `mu`, from independently scrambled Sobol sets.

    `samples` is rounded up to a power of two. Only a few batches of solutions are held at a time.
    """
    if not isinstance(model, HeatModel):
        raise InputError("maps need a heat model. Pass heatrb.load_case(path).model.")
    if not model.random:
        raise InputError("the model has no random inputs. For its one field, use `heatrb solve`.")
    if samples is not None and not (isinstance(samples, int) and 1 <= samples <= 2**24):
        raise InputError(f"samples must be a whole number from 1 to 2^24, not {samples!r}.")
    if not (isinstance(seed, int) and seed >= 0):
        raise InputError(f"seed must be a whole number from 0 up, not {seed!r}.")
    point = model.parameters.point(mu)
    count = max(power_of_two(samples or default_samples(model)), _REPLICATES)
    z = Sample(model.random, "sobol", _REPLICATES, (seed, "maps", 0)).first(count)

    snapshots = Snapshots(model.solutions, workers)
    block = max(_BATCHES_HELD * snapshots.model.batch_size, _REPLICATES)
    sums, squares = np.zeros((_REPLICATES, model.unknowns)), np.zeros(model.unknowns)
    with progress.task("Temperature maps", count) as advance:
        for start in range(0, count, block):
            request = Request(point, z[start : start + block])
            (values,) = snapshots.passing([request], "Solving", "statistics")
            if start == 0:
                origin = values[0].copy()  # sums about it keep a small spread's digits
            values -= origin
            sums += values.reshape(-1, *sums.shape).sum(axis=0)
            squares += np.einsum("ij,ij->j", values, values)
            advance(len(values))

    means = sums * (_REPLICATES / count)
    offset, stderr = means.mean(axis=0), means.std(axis=0, ddof=1) / np.sqrt(_REPLICATES)
    variance = np.maximum(squares / count - offset**2 + stderr**2, 0)
    return TemperatureMaps(model.mesh, point, count, origin + offset, np.sqrt(variance), stderr)
