"""Store format 1, which heatrb 0.1.0 wrote: what it takes to open and reuse such a folder.

The keys of its chunks are in `snapshots/store.py`.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from heatrb.case.loading import CASE_COPY
from heatrb.common.arrays import Floats
from heatrb.common.digest import digest
from heatrb.control_variates.settings import Settings
from heatrb.model.protocol import Model
from heatrb.model.traits import traits_of
from heatrb.project.folder import CASE_FOLDER, Folder
from heatrb.surrogates.archive import pack_choice
from heatrb.surrogates.choice import plain

NO_SURROGATE = plain("this folder was built without one, and its solves are kept")


def has_identity(model: Model, identity: str | None) -> bool:
    """Whether this is the model's identity, now or in format 1."""
    return identity in (
        model.identity,
        traits_of(model).storage.format_1_identity() or model.identity,
    )


def build_key(outline: dict[str, Any], identity: str | None, settings: Settings) -> str | None:
    """The key that format 1 gave such a build, or None if the settings may need a surrogate."""
    if settings.surrogate not in ("auto", "none") or settings.max_solves:
        return None
    later = {"surrogate", "max_solves", "converge", "mesh_error", "on_failure"}
    known = settings.model_dump(exclude=later)
    return digest("0.1.0", outline | {"identity": identity}, known)


def sample_key(rows: Floats) -> str:
    """The hash by which format 1 knew the laws: that of their sample's exact bits."""
    return digest(rows)


def has_same_case(folder: Folder, sources: Mapping[str, bytes]) -> bool:
    """Whether the folder holds this very case file, and so the same laws.

    `sample_key` cannot always tell, since another processor changes a sample's last bits.
    """
    name = f"{CASE_FOLDER}/{CASE_COPY}"
    return (folder.path / name).is_file() and (folder.path / name).read_bytes() == sources.get(name)


def complete_basis_file(header: dict[str, Any], arrays: dict[str, Any]) -> None:
    """Add the entries that a basis file of format 1 lacks: it had no jumps and no surrogate."""
    arrays.setdefault("jumps", np.zeros((3, len(arrays["centre"]))))
    header.setdefault("asked", header["settings"])
    header.setdefault("work", header["solves"])
    header.setdefault("surrogate", pack_choice(NO_SURROGATE)[0])


def mark_results(folder: Folder, problem: Callable[[], str], is_same_problem: bool) -> None:
    """Record the origins that format 1 did not. Its results are taken to be of its last build.

    `problem` gives the present problem's hash. If that build was of another, they count as stale.
    """
    if unmarked := [name for name, origin in folder.results().items() if origin is None]:
        folder.record_origins(dict.fromkeys(unmarked, problem() if is_same_problem else ""))
