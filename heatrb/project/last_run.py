"""The answer of a folder's last run, which a run of the same question gives again without work."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from heatrb.common.digest import digest
from heatrb.common.errors import report
from heatrb.common.ledger import Finding
from heatrb.model.protocol import Model
from heatrb.model.traits import traits_of
from heatrb.project.folder import BASIS, FIELD, Folder

_RECORD = "last-run/answer.json"
_PACKAGE = Path(__file__).parent.parent


class LastRun:
    """The stored answer to `question`, which must hold all that the basis does not."""

    def __init__(self, folder: Folder, model: Model, *question: Any) -> None:
        self._folder = folder
        self._question = digest(json.dumps(question, default=repr), _installed())
        # Other models may change unseen, and only solving them again can show that.
        self._is_safe = model.identity is not None and (
            traits_of(model).storage.is_identity_complete()
        )

    def replay(self) -> dict[str, Any] | None:
        """The answer, with its warnings given again. None unless all its files are as they were."""
        if not (self._is_safe and self._folder.is_intact(_RECORD)):
            return None
        record = json.loads((self._folder.path / _RECORD).read_bytes())
        if record.get("question") != self._question or record["files"] != self._state(
            record["files"]
        ):
            return None
        for finding in record["findings"]:
            report(Finding(*finding))
        return dict(record["answer"])

    def keep(self, answer: dict[str, Any], files: Iterable[str], findings: list[Finding]) -> None:
        """Store an answer, with the names of its result files and the warnings that go with it."""
        if self._is_safe:
            state = self._state([BASIS, FIELD, *files])
            record = {
                "question": self._question,
                "files": state,
                "findings": findings,
                "answer": answer,
            }
            self._folder.write({_RECORD: json.dumps(record).encode()})

    def _state(self, names: Iterable[str]) -> dict[str, str | None]:
        return {name: self._folder.checksum_of(name) for name in names}


def _installed() -> list[tuple[int, int]]:
    """The size and the age of each file of heatrb, so that an upgrade answers afresh."""
    files = sorted(path for path in _PACKAGE.rglob("*.*") if path.suffix != ".pyc")
    return [(found.st_size, found.st_mtime_ns) for found in map(Path.stat, files)]
