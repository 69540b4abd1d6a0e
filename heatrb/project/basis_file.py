"""The offline stage's result as a file."""

from collections.abc import Sequence
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from heatrb.common.archive import pack, unpack
from heatrb.common.arrays import Floats
from heatrb.common.errors import InputError
from heatrb.control_variates.greedy import Selection, Step
from heatrb.control_variates.offline import Arrays, Offline, reference_table
from heatrb.control_variates.settings import Settings
from heatrb.discretisation.converging import Move, name_of
from heatrb.model.protocol import Model
from heatrb.project import format_1
from heatrb.snapshots.evaluator import Evaluator

_PROBE_ROWS = 256


class BasisFile(NamedTuple):
    """The content of basis.npz: the offline result, and what identifies its model."""

    offline: Offline
    model: dict[str, Any]  # as `outline` gives it
    probe: Floats  # as `probe` gives it
    chunks: list[str]  # the stored snapshots that it was made of
    asked: Settings  # the user's, of which the greedy's own are a tighter version
    evaluations: int  # as in `ValueSource`
    choice: tuple[dict[str, Any], dict[str, Any]]  # as `pack_choice` gives it
    correction: tuple[dict[str, Any], dict[str, Floats]] | None = None  # as its `pack` gives it
    moves: Sequence[Move] = ()  # by which `converge` came from the given model to the sampled one
    is_stratified: bool = False  # its reference sample leaves out rare regimes


def outline(model: Model, identity: str | None = None) -> dict[str, Any]:
    """What a model must have in common with the one that a basis was built for."""
    return {
        "parameters": {name: [r.low, r.high, r.scale] for name, r in model.parameters.items()},
        "random": {name: part.stop - part.start for name, part in model.random.columns.items()},
        "outputs": list(model.outputs),
        "identity": identity or model.identity,
    }


def probe(model: Model, settings: Settings) -> Floats:
    """The first rows of the reference sample, which stand for the laws."""
    return reference_table(Evaluator(model), settings, is_stratified=False).sample.first(
        _PROBE_ROWS
    )


def difference(saved: BasisFile, model: Model) -> str | None:
    """The first difference between a stored basis's model and this one, in words, or None."""
    for part, given in outline(model).items():
        built = saved.model[part]
        if part == "identity" and format_1.has_identity(model, built):
            continue
        if repr(given) != repr(built):  # a dict's order counts
            return f"the {part} {built} and not {given}"
    # Another machine may round the laws' quantiles differently.
    slack = 1e-9 * np.abs(saved.probe).max(axis=0)
    if (np.abs(probe(model, saved.offline.settings) - saved.probe) > slack).any():
        return "other laws or correlations"
    return None


def pack_basis(saved: BasisFile) -> bytes:
    offline = saved.offline
    header = {
        "model": saved.model,
        "settings": offline.settings.model_dump(),
        "selection": asdict(offline.selection),
        "solves": offline.solves,
        "chunks": saved.chunks,
        "asked": saved.asked.model_dump(),
        "work": saved.evaluations,
        "surrogate": saved.choice[0],
        "correction": saved.correction and saved.correction[0],
        "moves": list(map(name_of, saved.moves)),
        "is_stratified": saved.is_stratified,
    }
    arrays = {part.name: getattr(offline.arrays, part.name) for part in fields(Arrays)}
    arrays |= saved.correction[1] if saved.correction else {}
    arrays |= {
        f"edges_{k}": move for k, move in enumerate(saved.moves) if not isinstance(move, str)
    }
    return pack(header, arrays | saved.choice[1] | {"probe": saved.probe})


def unpack_basis(path: Path) -> BasisFile:
    """Read a basis file of this or an earlier store format."""
    header, arrays = unpack(path)
    try:
        format_1.complete_basis_file(header, arrays)
        steps = [Step(**step) for step in header["selection"]["steps"]]
        offline = Offline(
            Settings(**header["settings"]),
            Selection(**header["selection"] | {"steps": steps}),
            Arrays(**{part.name: arrays[part.name] for part in fields(Arrays)}),
            header["solves"],
        )
        return BasisFile(
            offline,
            header["model"],
            arrays["probe"],
            header["chunks"],
            Settings(**header["asked"]),
            header["work"],
            (header["surrogate"], arrays),
            (header["correction"], arrays) if header.get("correction") else None,
            [arrays.get(f"edges_{k}", move) for k, move in enumerate(header.get("moves", ()))],
            header.get("is_stratified", False),
        )
    except (KeyError, TypeError, ValueError):
        raise InputError(
            f"{path} is from a version of heatrb that this one cannot read. "
            "Run the build again; stored solves are reused."
        ) from None
