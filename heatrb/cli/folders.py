"""The commands that start a study, check a model and look after a store."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from heatrb.cli import options as o
from heatrb.cli.console import Outcome
from heatrb.common.display import text_table


def new(
    example: Annotated[str | None, Argument(help="Leave it out to list the examples.")] = None,
    folder: Annotated[Path, Argument(metavar="DIR", help="Where to put it.")] = Path(),
    as_json: o.Json = False,
) -> Outcome:
    """Copy a bundled case, with its mesh."""
    from heatrb.case.examples import copy_example, examples

    if example is None:
        known = examples()
        return Outcome(
            text_table({"example": known, "is": known.values()}),
            {"examples": known},
            may_solve=False,
        )
    files = list(map(str, copy_example(example, folder)))
    return Outcome(
        f"Wrote {', '.join(files)}. Next: heatrb run {files[0]}", {"files": files}, may_solve=False
    )


def store(
    folder: o.BuiltPath,
    prune: Annotated[
        bool, Option("--prune", help="Remove damaged snapshots, and those of other models.")
    ] = False,
    clear: Annotated[
        bool, Option("--clear", help="Remove all snapshots. The basis still answers.")
    ] = False,
    as_json: o.Json = False,
) -> Outcome:
    """See, check and prune the snapshots in a folder."""
    from heatrb.project import inventory
    from heatrb.project.folder import Folder

    opened = Folder(folder)
    now, removed = inventory.inventory(opened), 0
    if prune or clear:
        removed = inventory.prune(opened, everything=clear)
        now = inventory.inventory(opened)
    lines = [
        now.fault or f"{folder} holds a finished basis.",
        f"{now.chunks:,} chunks take {now.bytes / 1e6:,.2f} MB.",
        f"{now.damaged_chunks:,} of them are damaged.",
        f"{now.unused_chunks:,} of them ({now.unused_bytes / 1e6:,.2f} MB) are of other models.",
    ]
    lines += [f"Removed {removed:,} chunks."] if prune or clear else []
    return Outcome("\n".join(lines), asdict(now) | {"removed_chunks": removed}, may_solve=False)
