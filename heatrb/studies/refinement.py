"""Mesh-refinement studies of the mean.

Every level solves the same parameters on the same rows. So two levels' sampling errors are nearly
equal, and the error of their difference, taken replicate by replicate, is far smaller.
"""

import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from heatrb.common.display import Tabular, as_columns, rounded
from heatrb.common.errors import InputError, warn
from heatrb.common.interval import Bounded, ErrorParts, Interval
from heatrb.common.richardson import extrapolate
from heatrb.control_variates.estimator import Answer, combined_half_width
from heatrb.control_variates.results import with_parameters
from heatrb.estimation import Basis
from heatrb.estimation.basis import answers_of, source_of
from heatrb.model.abilities import Hierarchy
from heatrb.model.levels import levels_of
from heatrb.model.parameters import Point, describe
from heatrb.snapshots.evaluator import Evaluator, Request

# Changes below this share of the mean are noise, from which no order may be read.
_ROUND_OFF = 1e-11


@dataclass(frozen=True)
class Level:
    """The result on one mesh of a refinement study.

    Attributes
    ----------
    dofs : int
        The number of unknowns.
    width : float
        The mesh width h.
    mean : float
        The estimate of the mean on this mesh.
    half_width : float
        The half-width of its sampling error, which is 0 for a model without random inputs.
    change : float or None
        This mean less that on the mesh before, or None on the coarsest mesh.
    change_half_width : float or None
        The half-width of the sampling error of `change`.
    basis_size : int
        The number of basis functions on this mesh.
    solves : int
        The number of solves for this mesh's basis and queries.
    seconds : float
        An estimate of the time that those solves take, from the pace of the queries.
    """

    dofs: int
    width: float
    mean: float
    half_width: float
    change: float | None
    change_half_width: float | None
    basis_size: int
    solves: int
    seconds: float


@dataclass(frozen=True)
class Study(Bounded):
    """How the mean of one output at one parameter point converges as the mesh is refined.

    Attributes
    ----------
    parameters : dict of str to float
        The parameter point.
    output : str
        The name of the output.
    levels : list of Level
        The result on each mesh, coarsest first.
    order : float or None
        The order of convergence p that the last three meshes show, or None if they show none.
    extrapolated : float
        Richardson's limit: the finest mean plus the last change over r^p - 1, where r is the
        ratio of the last two mesh widths. With only two meshes, p is taken as that of the elements:
        twice their degree. If more meshes show no plausible order, this is the finest mean itself.
    low, high : float
        The limit less and plus the sum of `mesh_error` and `sampling_error`.
    mesh_error : float
        An estimate of the limit's remaining mesh error, which is not a bound. In the asymptotic
        range it is 1.25 times the correction, as in Roache's grid convergence index, and the
        correction counts as at least that of the elements' order. Otherwise it allows for an order
        of 1/2. An adaptive study takes it, and the limit, from more accurate solves of a few
        samples on the last mesh.
    sampling_error : float
        The half-width of the limit's sampling error.
    asymptotic : bool
        Whether the meshes are fine enough for the order to be trusted.
    note : str
        Why they are not, or that the limit is a polygon's. It is empty otherwise.
    tolerance_met : bool
        Whether the sampling error meets the tolerance on every mesh. In an adaptive study, whether
        the sum of both errors does.
    errors : ErrorParts
        `sampling_error` and `mesh_error` again, as the parts of the half-width.
    """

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
    tolerance_met: bool
    errors: ErrorParts = field(default=ErrorParts(), compare=False)

    @property
    def interval(self) -> Interval:
        """The limit with its interval."""
        return Interval(self.extrapolated, self.low, self.high, self.note, self.errors)

    @property
    def label(self) -> str:
        """The output and the parameter point in words, such as "T1 at mu=5"."""
        return self.output + (f" at {describe(self.parameters)}" if self.parameters else "")

    def shown_levels(self) -> dict[str, list[str]]:
        """Return a table with a row for each mesh, as columns of rounded text by their headings."""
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
    """A tuple of `Study` objects, as `heatrb.refine` returns it. It prints as a table.

    The studies come in the order of the points asked for, and at each point in that of the outputs.

    Attributes
    ----------
    all_solves : int
        Every full solve, run or factorisation that was made for them, whatever it was for.
    """

    all_solves = 0

    def __new__(cls, studies: Iterable[Study]) -> "Studies":
        return tuple.__new__(cls, studies)

    def columns(self) -> dict[str, list[Any]]:
        """Return the studies as a table, in the form that `pandas.DataFrame` takes.

        Returns
        -------
        dict of str to list
            A row for each mesh of each study. It has the parameters, the output, the fields of
            `Level`, and the study's order, limit, interval, errors and note.
        """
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


class _MeshResult(NamedTuple):
    """The means on one mesh, with their errors and cost."""

    levels: Hierarchy
    means: list[float]  # for each point, each output
    answers: list[Answer]  # the same with their errors; none without random inputs
    basis_size: int
    solves: int
    seconds: float


def study_refinement(
    evaluators: Sequence[Evaluator],
    points: Sequence[Point],
    build: Callable[[], Sequence[Basis]],
    confidence: float,
) -> Studies:
    """A refinement study of each output at each point, by Richardson extrapolation.

    `build` gives the meshes' paired bases. It is not called if they have no random inputs.
    """
    models = [each.model for each in evaluators]
    if not all(np.diff(np.log([levels_of(model).mesh_width for model in models])) < -0.05):
        raise InputError("each mesh must be finer than the one before. List them coarse to fine.")
    mus = [models[0].parameters.point(mu) for mu in points]
    if not mus:
        raise InputError("at: give at least one point, or leave it out.")
    if models[0].random:
        runs = [_sampled(basis, mus) for basis in build()]
    else:
        runs = [_solved(evaluator, mus) for evaluator in evaluators]
    subjects = [(mu, output) for mu in mus for output in models[0].outputs]
    studies = Studies(_study(*subject, runs, k, confidence) for k, subject in enumerate(subjects))
    for study in studies:
        if study.note:
            warn(f"{study.label}: {study.note}.")
    return studies


def _solved(evaluator: Evaluator, mus: Sequence[Point]) -> _MeshResult:
    start = time.perf_counter()
    requests = [Request(mu, np.zeros((1, 0))) for mu in mus]
    means = np.ravel(evaluator.fresh(requests, "Solving", "offline")).tolist()
    return _MeshResult(
        levels_of(evaluator.model), means, [], 0, len(mus), time.perf_counter() - start
    )


def _sampled(basis: Basis, mus: Sequence[Point]) -> _MeshResult:
    start = time.perf_counter()
    answers = answers_of(basis, mus)
    source, seconds = source_of(basis), time.perf_counter() - start
    online = basis.solves["online"]
    solves = basis.offline_cost + online
    seconds = source.seconds + seconds if source.is_alone else seconds / max(online, 1) * solves
    means = [answer.estimate.mean for answer in answers]
    return _MeshResult(levels_of(basis.model), means, answers, basis.size, solves, seconds)


def _study(
    mu: dict[str, float], output: str, runs: Sequence[_MeshResult], k: int, confidence: float
) -> Study:
    """Extrapolate the `k`-th mean of each mesh, with the sampling error of paired samples."""
    answers = [run.answers[k] for run in runs if run.answers]

    def half_width(level: int, *weights: float) -> float:
        """The half-width of a weighted sum of this level's mean and the next ones'."""
        paired = answers[level : level + len(weights)]
        return combined_half_width(paired, weights, confidence) if paired else 0.0

    means = [run.means[k] for run in runs]
    changes = np.diff(means).tolist()
    errors = [half_width(level, -1, 1) for level in range(len(changes))]
    noise = [error + _ROUND_OFF * abs(means[-1]) for error in errors]
    formal = runs[0].levels.order
    limit = extrapolate([run.levels.mesh_width for run in runs], means[-1], changes, noise, formal)
    sampling = half_width(len(runs) - 2, -limit.amplification, 1 + limit.amplification)
    levels = [
        Level(
            dofs=run.levels.unknowns,
            width=run.levels.mesh_width,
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
        asymptotic=not limit.caveat,
        note=limit.caveat,
        tolerance_met=all(answer.estimate.tolerance_met for answer in answers),
        errors=ErrorParts(mesh=limit.mesh_error),
    )
