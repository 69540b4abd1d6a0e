"""What a user should know of a folder: results that are out of date, and what does not travel."""

from heatrb.case.loading import source_files
from heatrb.common.digest import digest
from heatrb.common.errors import warn
from heatrb.common.fingerprint import fingerprint
from heatrb.control_variates.settings import Settings
from heatrb.model.protocol import Model
from heatrb.model.traits import traits_of
from heatrb.project.basis_file import outline, probe
from heatrb.project.folder import CASE_FOLDER, Folder


def problem_of(model: Model) -> str:
    """A hash of what results answer: the model, its ranges and its laws."""
    laws = fingerprint(probe(model, Settings())) if model.random else None
    history = traits_of(model).history
    identity = history.problem_hash if history else model.identity
    code = {} if identity else source_files(model)
    return digest(
        outline(model, identity), laws, [data for name, data in code.items() if ".py" in name]
    )


def warn_of_stale_results(folder: Folder, model: Model) -> None:
    """Warn of result files that answer another problem than this model's."""
    results = folder.results()
    current = (None, problem_of(model)) if results else ()
    if stale := [name for name, origin in results.items() if origin not in current]:
        warn(
            f"left in {folder.path} from an earlier version of the case, and out of date: "
            f"{', '.join(stale)}. Run the commands that wrote them again, or delete them."
        )


def announce_outside_needs(folder: Folder, model: Model) -> None:
    """Warn if the folder's model needs files or programs that the folder does not hold."""
    traits = traits_of(model)
    if needs := traits.source.outside_needs():
        listed = ", ".join(needs[:5]) + (f" and {len(needs) - 5} more" if needs[5:] else "")
        remedy = (
            "Install those there too, or list them under files."
            if traits.program
            else "Pass those on with it. Files that the code finds beside itself belong in "
            f"{CASE_FOLDER}/."
        )
        warn(
            f"{folder.path} will not open elsewhere by itself: its model also uses {listed}. "
            f"{remedy}"
        )
