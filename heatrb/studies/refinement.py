"""Mesh-refinement studies of the mean.

Every level solves the same parameters on the same rows. So two levels' sampling errors are nearly
equal, and the error of their difference, taken replicate by replicate, is far smaller.
"""

import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np

from heatrb.basis import Basis, answers_of
from heatrb.common.display import Tabular, as_columns, rounded
from heatrb.common.errors import InputError, warn
from heatrb.model.parameters import Point, describe
from heatrb.model.protocol import MeshModel, evaluate_checked
from heatrb.rb.estimator import Answer, combined_half_width
from heatrb.rb.results import with_parameters
from heatrb.studies.richardson import extrapolate

_ROUND_OFF = 1e-11


@dataclass(frozen=True)
class Level:
    dofs: int
    width: float
    mean: float
    half_width: float
    change: float | None  # from the level before
    change_half_width: float | None
    basis_size: int
    solves: int  # the cost of this level's basis and queries
    seconds: float  # that those solves take, at the pace of the queries


@dataclass(frozen=True)
class Study:
    """One output at one point. [low, high] holds the mesh error plus the sampling error."""

    parameters: dict[str, float]
    output: str
    levels: list[Level]
    order: float | None
    extrapolated: float
    low: float
    high: float
    mesh_error: float
    sampling_error: float
    asymptotic: bool
    note: str
    tolerance_met: bool  # by the sampling error of every level

    @property
    def label(self) -> str:
        return self.output + (f" at {describe(self.parameters)}" if self.parameters else "")

    def shown_levels(self) -> dict[str, list[str]]:
        return as_columns(
            {
                "unknowns": f"{level.dofs:,}",
                "mean": rounded(level.mean, level.half_width),
                "±": f"{level.half_width:.2g}",
                "change": "" if level.change is None else f"{level.change:.3e}",
                "basis": str(level.basis_size),
                "solves": f"{level.solves:,}",
                "seconds": f"{level.seconds:.2f}",
            }
            for level in self.levels
        )


class Studies(Tabular, tuple[Study, ...]):
    def __new__(cls, studies: Iterable[Study]) -> "Studies":
        return tuple.__new__(cls, studies)

    def columns(self) -> dict[str, list[Any]]:
        """A row for each level of each study, as plain lists by name."""
        shared = ("order", "extrapolated", "low", "high", "mesh_error", "sampling_error", "note")
        return as_columns(
            with_parameters(
                study.parameters,
                {"output": study.output, **asdict(level), **{k: getattr(study, k) for k in shared}},
            )
            for study in self
            for level in study.levels
        )

    def shown(self) -> dict[str, list[str]]:
        return as_columns(
            {
                "study": study.label,
                "order": "-" if study.order is None else f"{study.order:.2f}",
                "limit": rounded(study.extrapolated, study.high - study.extrapolated),
                "± mesh": f"{study.mesh_error:.2g}",
                "± sampling": f"{study.sampling_error:.2g}",
                "asymptotic": "yes" if study.asymptotic else "NO",
            }
            for study in self
        )


class _Run(NamedTuple):
    model: MeshModel
    means: list[float]  # for each point, each output
    answers: list[Answer]  # the same with their errors; none without random inputs
    basis_size: int
    solves: int
    seconds: float


def study_refinement(
    models: Sequence[MeshModel],
    points: Sequence[Point],
    build: Callable[[], Sequence[Basis]],
    confidence: float,
) -> Studies:
    """`build` gives the models' paired bases. It is not called if they have no random inputs."""
    if not all(np.diff(np.log([model.mesh_width for model in models])) < -0.05):
        raise InputError("each mesh must be finer than the one before. List them coarse to fine.")
    mus = [models[0].parameters.point(mu) for mu in points]
    if not mus:
        raise InputError("at: give at least one point, or leave it out.")
    if models[0].random:
        runs = [_sampled(model, basis, mus) for model, basis in zip(models, build(), strict=True)]
    else:
        runs = [_solved(model, mus) for model in models]
    subjects = [(mu, output) for mu in mus for output in models[0].outputs]
    studies = Studies(_study(*subject, runs, k, confidence) for k, subject in enumerate(subjects))
    for study in studies:
        if study.note:
            warn(f"{study.label}: {study.note}.")
    return studies


def _solved(model: MeshModel, mus: Sequence[Point]) -> _Run:
    start = time.perf_counter()
    means = np.ravel([evaluate_checked(model, mu, np.zeros((1, 0))) for mu in mus]).tolist()
    return _Run(model, means, [], 0, len(mus), time.perf_counter() - start)


def _sampled(model: MeshModel, basis: Basis, mus: Sequence[Point]) -> _Run:
    start = time.perf_counter()
    answers = answers_of(basis, mus)
    each = (time.perf_counter() - start) / basis.solves["online"]
    solves = basis.offline_cost + basis.solves["online"]
    means = [answer.estimate.mean for answer in answers]
    return _Run(model, means, answers, basis.size, solves, each * solves)


def _study(
    mu: dict[str, float], output: str, runs: Sequence[_Run], k: int, confidence: float
) -> Study:
    answers = [run.answers[k] for run in runs if run.answers]

    def half_width(level: int, *weights: float) -> float:
        """Of a weighted sum of this level's mean and the next ones'."""
        paired = answers[level : level + len(weights)]
        return combined_half_width(paired, weights, confidence) if paired else 0.0

    means = [run.means[k] for run in runs]
    changes = np.diff(means).tolist()
    errors = [half_width(level, -1, 1) for level in range(len(changes))]
    noise = [error + _ROUND_OFF * abs(means[-1]) for error in errors]
    limit = extrapolate([run.model.mesh_width for run in runs], means[-1], changes, noise)
    sampling = half_width(len(runs) - 2, -limit.amplification, 1 + limit.amplification)
    levels = [
        Level(
            dofs=run.model.unknowns,
            width=run.model.mesh_width,
            mean=means[n],
            half_width=half_width(n, 1),
            change=changes[n - 1] if n else None,
            change_half_width=errors[n - 1] if n else None,
            basis_size=run.basis_size,
            solves=run.solves,
            seconds=run.seconds,
        )
        for n, run in enumerate(runs)
    ]
    return Study(
        parameters=mu,
        output=output,
        levels=levels,
        order=limit.order,
        extrapolated=limit.value,
        low=limit.value - limit.mesh_error - sampling,
        high=limit.value + limit.mesh_error + sampling,
        mesh_error=limit.mesh_error,
        sampling_error=sampling,
        asymptotic=not limit.doubt,
        note=limit.doubt,
        tolerance_met=all(answer.estimate.tolerance_met for answer in answers),
    )
