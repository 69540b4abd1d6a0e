"""heatrb.json: which files in a folder are heatrb's, and how far its build has come."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path

from pydantic import TypeAdapter

from heatrb._version import __version__
from heatrb.common.errors import InputError

FORMAT = 2
MANIFEST = "heatrb.json"


@dataclass(frozen=True)
class Build:
    """The last build. A key that a manifest lacks takes the value with which less is trusted."""

    key: str = ""  # a hash of the model and the settings
    sample: str = ""  # and of the points on which the finished basis rests
    finished: bool = False
    sources: list[str] = field(default_factory=list)  # the files that make the model again
    families: list[str] | None = None  # of the snapshots, one for each level
    fields: bool = False  # whether those are whole solutions
    identity: str | None = None
    preferred: list[dict[str, float]] = field(default_factory=list)  # where the greedy began


@dataclass
class Manifest:
    """The content of heatrb.json: checksums of the files, and the snapshots in use."""

    # Each name has one checksum, or also the earlier ones while it is being replaced.
    files: dict[str, list[str]] = field(default_factory=dict)
    files_lost: bool = False  # an earlier list was damaged, so an unlisted file may be ours
    build: Build | None = None
    study: list[str] = field(default_factory=list)  # the last refinement study's families
    extras: list[str] = field(default_factory=list)  # and those behind the last mesh error
    origins: dict[str, str] = field(default_factory=dict)  # the problem behind each result file

    def to_bytes(self) -> bytes:
        content = {"format": FORMAT, "heatrb": __version__, **asdict(self)}
        return json.dumps(content, indent=1).encode()


_checked = TypeAdapter(Manifest).validate_python


def read_manifest(path: Path) -> Manifest | None:
    """Read a manifest, or return None if the file is not one. A missing file gives an empty one."""
    try:
        content = json.loads(path.read_bytes())
        is_newer = content["format"] > FORMAT
        manifest = None if is_newer or "files" not in content else _checked(content)
    except FileNotFoundError:
        return Manifest()
    except NotADirectoryError:
        raise InputError(f"{path.parent} is not a folder. Name a folder.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}.") from None
    except (ValueError, KeyError, TypeError, RecursionError):
        return None
    if is_newer:
        raise InputError(
            f"{path.parent} is in format {content['format']}, from a newer heatrb "
            f"({content.get('heatrb', 'unknown')}); this one reads up to format {FORMAT}. "
            "Upgrade heatrb."
        )
    return manifest
