"""A calibration, with the posterior sample and the case that it leaves in a folder."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

from heatrb.case.experiments import read_experiments
from heatrb.case.loading import Case
from heatrb.case.rewriting import calibrated_case
from heatrb.common import progress
from heatrb.common.blas import single_threaded
from heatrb.common.errors import InputError
from heatrb.common.tables import csv_bytes
from heatrb.estimation.making import say_what_was_unseen
from heatrb.model.empirical import POSTERIOR
from heatrb.model.protocol import Model
from heatrb.project.building import resolve
from heatrb.project.folder import Folder
from heatrb.project.keywords import merge_keywords
from heatrb.project.notices import problem_of
from heatrb.project.sources import Sources, rows_at, sources_for
from heatrb.snapshots.executors import Workers
from heatrb.studies.calibration.discretisation import mesh_allowance
from heatrb.studies.calibration.experiments import Experiments
from heatrb.studies.calibration.likelihood import known_noise, shared_columns
from heatrb.studies.calibration.posterior import (
    Calibration,
    Evidence,
    first_tolerance,
    sample_posterior,
)

CALIBRATED_CASE = "calibrated.toml"
_MOST_CELLS = 1_000_000  # of the sample's file, which must stay within what a case reads


def calibrate(
    model: Model | Case,
    data: str | os.PathLike[str] | Mapping[str, Any],
    *,
    noise: Mapping[str, float] | float | None = None,
    fit: Sequence[str] | str | None = None,
    seed: int | None = None,
    store: str | os.PathLike[str] | None = None,
    workers: Workers = None,
    surrogate: Literal["auto", "none", "galerkin", "regression"] | None = None,
    max_solves: int | None = None,
    converge: bool | None = None,
) -> Calibration:
    """Find the posterior of the random inputs, from measured outputs.

    The inputs' laws are the prior. A reading is the model's output plus independent normal noise.

    Parameters
    ----------
    model : Model or Case
        What to calibrate.
    data : str, path or dict
        A CSV or .xlsx file, or its columns as a dict or a DataFrame. It has a row for each
        experiment, and a column for each parameter and each measured output. An empty cell, None
        or NaN was not measured. For a case in time, a column "time" makes the rows a history.
    noise : dict of str to float, or float, optional
        The standard deviation of the noise, by output or for all. What is not given is inferred.
    fit : sequence of str, optional
        The inputs that all experiments share. By default that is all. The others are drawn anew
        from their laws in each experiment.
    seed : int, optional
        The seed of all samples. The default is the case's, or else 0.
    store : str or path, optional
        A folder in which a surrogate's full solves are kept. It gets the sample as posterior.csv,
        and for a case a new one that uses it, as calibrated.toml.
    workers : int, str or dask.distributed.Client, optional
        Where to solve, as for `heatrb.build`.
    surrogate : {"auto", "none", "galerkin", "regression"}, optional
        As for `heatrb.build`. Without one, it takes some 100,000 solves for each experiment.
    max_solves : int, optional
        The most full solves. Of those that the mesh's error leaves, half make a surrogate. The
        rest check and improve it where the posterior lies.
    converge : bool, optional
        Whether to refine the mesh and the time steps, and answer for the exact equation. That is
        the default. Otherwise the answer is for the given mesh, and only its `total` is for the
        exact equation.

    Returns
    -------
    Calibration
        The posterior of the `inputs`, its `samples`, and the diagnostics.

    Raises
    ------
    InputError
        If the data or an argument is wrong, or the model has no random inputs.
    ComputationError
        If the model fails on many samples.

    Warns
    -----
    HeatrbWarning
        If the sampler did not converge, the model cannot fit the data, or the data leave an input
        open.

    Examples
    --------
    A standard normal prior and one reading of 2 with a noise of 1 give the mean 1.

    >>> from scipy import stats
    >>> import heatrb
    >>> model = heatrb.FunctionModel(lambda z: z, random={"z": stats.norm()})
    >>> round(heatrb.calibrate(model, {"f": [2]}, noise=1).inputs["z"].mean, 1)
    1.0
    """
    settings = merge_keywords(
        {}, seed=seed, surrogate=surrogate, max_solves=max_solves, converge=converge
    )
    folder = None if store is None else Folder(Path(store))
    fitted = [fit] if isinstance(fit, str) else fit
    return find_posterior(model, data, noise, fitted, folder, workers, settings).result


class Calibrated(NamedTuple):
    """A calibration's result, with what its page shows."""

    result: Calibration
    evidence: Evidence
    data: Experiments
    sources: Sources


@single_threaded()
def find_posterior(
    given: Model | Case,
    table: Any,
    noise: Mapping[str, float] | float | None,
    fit: Sequence[str] | None,
    folder: Folder | None,
    workers: Workers,
    settings: dict[str, Any],
) -> Calibrated:
    """Calibrate a model, and write the posterior sample and the calibrated case to any folder."""
    original, method = resolve(given, settings)
    case = given if isinstance(given, Case) else None
    model, data = read_experiments(original, table, case.units if case else {})
    shared, stds = shared_columns(model.random, fit), known_noise(data, noise)
    method = method.model_copy(update={"rtol": 0.0, "atol": first_tolerance(model, data, stds)})
    if folder:
        folder.check_free([POSTERIOR, CALIBRATED_CASE])
        if case and case._path.resolve() == (folder.path / CALIBRATED_CASE).resolve():
            raise InputError(
                f"this would replace its own prior in {folder.path}. Choose another folder."
            )
    with (
        sources_for(
            model,
            method,
            folder,
            workers,
            rows_at(model, data.points, method.seed),
            mesh_allowance(data, stds),
            is_for_tails=False,
        ) as sources,
        progress.as_one_task("Evaluations for the posterior"),
    ):
        say_what_was_unseen(sources.choice)
        result, evidence = sample_posterior(
            sources.full, sources.surrogate, data, shared, stds, method, sources.mesh
        )
    if folder:
        rows = _MOST_CELLS // len(result.samples)
        columns = {k: [float(f"{x:.10g}") for x in v[-rows:]] for k, v in result.samples.items()}
        files = {POSTERIOR: csv_bytes(columns)}
        if case:
            files[CALIBRATED_CASE] = calibrated_case(
                case, fit or list(model.random), folder.path, POSTERIOR, _method_after(sources)
            )
        folder.write(files, problem_of(given.model if isinstance(given, Case) else given))
    solves, all_solves = sum(sources.solves().values()), sources.full.all_solves
    return Calibrated(
        replace(result, solves=solves, all_solves=all_solves), evidence, data, sources
    )


def _method_after(sources: Sources) -> dict[str, bool]:
    """The settings under which the calibrated case predicts with the model that was fitted.

    A posterior for the given mesh has absorbed that mesh's error, which must not count twice.
    """
    if sources.full.traits.levels is None:
        return {}
    if sources.correction and sources.correction.is_leading:
        return {"converge": True, "mesh_error": True}
    return {"converge": False, "mesh_error": False}
