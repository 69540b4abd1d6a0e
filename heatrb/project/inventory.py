"""Seeing and pruning a folder's stored snapshots."""

from dataclasses import dataclass

from heatrb.common.errors import InputError
from heatrb.project.folder import Folder
from heatrb.project.loading import fault_of


@dataclass(frozen=True)
class Inventory:
    """The state of a folder's basis, and the number and size of its chunks."""

    finished: bool
    fault: str | None  # why there is no basis to load
    chunks: int
    bytes: int
    unused_chunks: int  # of other models than the last build's and the last study's
    unused_bytes: int
    damaged_chunks: int


def inventory(folder: Folder) -> Inventory:
    if not folder.exists:
        raise InputError(f"{folder.path} is not a folder that heatrb has built in. Check the path.")
    sizes = {key: folder.store.path(key).stat().st_size for key in folder.store.listed()}
    unused, fault = _unused(folder), fault_of(folder)
    return Inventory(
        finished=fault is None,
        fault=fault,
        chunks=len(sizes),
        bytes=sum(sizes.values()),
        unused_chunks=len(unused),
        unused_bytes=sum(sizes.get(key, 0) for key in unused),
        damaged_chunks=sum(map(folder.store.is_damaged, sizes)),
    )


def prune(folder: Folder, *, everything: bool) -> int:
    """Remove the unused and the damaged snapshots, or all, and count them."""
    with folder.locked():
        store, unused = folder.store, _unused(folder)
        keys = [k for k in store.listed() if everything or k in unused or store.is_damaged(k)]
        store.remove(keys)
    return len(keys)


def _unused(folder: Folder) -> set[str]:
    if (families := folder.families_in_use) is None:
        return set()
    return {key for key in folder.store.listed() if key.partition("/")[0] not in families}
