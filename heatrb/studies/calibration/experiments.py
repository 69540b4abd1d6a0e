"""The measured data of a calibration."""

from dataclasses import dataclass

from heatrb.common.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Experiments:
    """The readings of all experiments. Each array but `points` has an entry for each reading."""

    points: Floats  # (experiments, parameters)
    gauges: list[str]  # what was measured. An output at several times is one gauge, with one noise
    values: Floats
    experiment: Ints
    gauge: Ints
    output: Ints  # of the model
    times: Floats  # NaN for an output that has none
