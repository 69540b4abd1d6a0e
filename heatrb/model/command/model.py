"""An outside program as a model."""

import os
import shutil
import tempfile
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.common.digest import digest
from heatrb.common.errors import ComputationError, InputError, caution, located, require
from heatrb.common.files import as_text
from heatrb.common.ledger import count_solves
from heatrb.model.command.files import inside, mode_of, name_in_run, named_files, read_file
from heatrb.model.command.processes import ERRORS, OUTPUT, Programs
from heatrb.model.command.readings import OutputPattern, Unreadable
from heatrb.model.command.templates import Template
from heatrb.model.function import declare
from heatrb.model.inputs import Correlation, Law
from heatrb.model.parameters import Point, Ranges
from heatrb.model.protocol import as_samples, describe_sample, named_inputs
from heatrb.model.traits import (
    DeclaredModel,
    OutsideProgram,
    ProgramRun,
    Rehearsal,
    Storage,
    Traits,
)

_BYTE_ORDER_MARKS = (b"\xef\xbb\xbf", b"\xff\xfe", b"\xfe\xff")  # which solvers cannot read
_LAST_LINES = 15


_DEFAULT_MAX_SOLVES = 128  # keeps a first try from starting thousands of slow runs


class CommandModel(DeclaredModel):
    """A program that reads and writes files, such as CalculiX, Elmer or Abaqus, as a model.

    Each solve has a temporary folder of its own. The templates are filled in there, the program
    runs, and the outputs are read from what it wrote. Unless you say otherwise, a regression stands
    in for it, under ``max_solves=128``.

    Parameters
    ----------
    run : sequence of str
        The program and its arguments. No shell reads them. The arguments may hold places for
        numbers, as templates do.
    parameters, random, correlation : dict, optional
        As for `FunctionModel`.
    read : dict
        For each output, a dict with a regular expression as "pattern", and a "file". Without a
        file, the standard output is read. The group of the last match is the value. For a program
        that writes decimal commas or marks between thousands, "decimal" gives its decimal mark.
    templates : dict of str to path, optional
        For each file to write, its template. In that, ``{{ k }}`` or ``{{ k:11.4e }}`` becomes the
        value of the parameter or random input k. A number that overflows its width is an error.
    files : sequence of path or dict, optional
        Files that each solve gets as they are, such as a mesh or a script. A dict gives each under
        the name that it should have there.
    timeout : float, optional
        The seconds after which a run is ended, and counts as failed. By default there is no limit.
    folder : path, optional
        Where the templates and files are found. The default is the current folder.
    identity : str, optional
        Any text that you change whenever the program does. The command, the templates, the files
        and the patterns count by themselves.

    Raises
    ------
    InputError
        If a file is missing, a template names something unknown, or a pattern is wrong.

    Examples
    --------
    >>> import sys
    >>> from scipy import stats
    >>> import heatrb
    >>> model = heatrb.CommandModel(
    ...     [sys.executable, "-c", "print('square', ({{ k }}) ** 2)"],
    ...     random={"k": stats.norm()},
    ...     read={"square": {"pattern": r"square (\\S+)"}},
    ... )
    >>> model.evaluate({}, [[3.0]]).tolist()
    [[9.0]]
    """

    threaded, batch_size = True, 1  # so that each run is stored as soon as it ends

    def __init__(
        self,
        run: Sequence[str | os.PathLike[str]],
        parameters: Ranges | None = None,
        random: Mapping[str, Law] | None = None,
        *,
        read: Mapping[str, Any],
        templates: Mapping[str, str | os.PathLike[str]] | None = None,
        files: Sequence[str | os.PathLike[str]] | Mapping[str, str | os.PathLike[str]] = (),
        timeout: float | None = None,
        folder: str | os.PathLike[str] = ".",
        correlation: Correlation | None = None,
        identity: str | None = None,
    ) -> None:
        self.parameters, self.random = declare(parameters, random, correlation)
        require(
            isinstance(run, list | tuple) and bool(run), 'run: give a list, as in ["ccx", "job"].'
        )
        require(timeout is None or timeout > 0, "timeout: give a positive number of seconds.")
        require(isinstance(read, Mapping) and bool(read), "read: give a pattern for each output.")
        self._folder, self._timeout, self._programs = Path(folder).absolute(), timeout, Programs()
        self._program, known = os.fspath(run[0]), [*self.parameters, *self.random]
        with located("run"):
            self._arguments = [Template(os.fsencode(word), known) for word in run[1:]]
        self._templates, self._readings = dict[str, Template](), dict[str, OutputPattern]()
        self._modes: dict[str, int] = {}
        for name, source in (templates or {}).items():
            with located(f"templates: {os.fspath(source)}"):
                text = read_file(self._folder, source)
                text = as_text(text).encode() if text.startswith(_BYTE_ORDER_MARKS) else text
                self._templates[inside(name)] = Template(text, known)
                self._modes[inside(name)] = mode_of(self._folder, source)
        self._files: dict[str, bytes] = {}
        for name, source in named_files(files).items():
            with located(f"files: {os.fspath(source)}"):
                require(inside(name) not in self._templates, "a template has its name. Keep one.")
                self._files[inside(name)] = read_file(self._folder, source)
                self._modes[inside(name)] = mode_of(self._folder, source)
        for name, entry in read.items():
            with located(f"read.{name}"):
                self._readings[name] = reading = OutputPattern(entry)
                reading.file = reading.file and inside(reading.file)
        self.outputs = tuple(read)
        self.identity = digest(
            identity,
            known,
            [str(word) for word in run],
            {name: each.text for name, each in self._templates.items()},
            self._files,
            [(name, *each.identity()) for name, each in self._readings.items()],
        )
        self._check_places()

    def _check_places(self) -> None:
        """Caution against inputs that the program never sees, or only rounded."""
        templates = [("run", each) for each in self._arguments] + list(self._templates.items())
        levels = np.linspace(0.1, 0.9, 7)
        typical = {name: list(map(each.at, levels)) for name, each in self.parameters.items()}
        inputs = self.random.from_cube(np.tile(levels[:, None], self.random.size))
        typical |= {name: each.tolist() for name, each in self.random.by_name(inputs).items()}
        for where, template in templates:
            for text in template.coarse_formats(typical):
                caution(f"{where}: {text}")
        used = {name for _, each in templates for name in each.names}
        if unused := [name for name in (*self.parameters, *self.random) if name not in used]:
            caution(
                f"no template uses {', '.join(unused)}, so the program never sees it. Write "
                f"{{{{ {unused[0]} }}}} where it belongs, or remove it."
            )

    def evaluate(self, mu: Point, z: Floats) -> Floats:
        point, samples = self.parameters.point(mu), as_samples(self, z)
        rows = [list(self._run(point, sample).values.values()) for sample in samples]
        return np.reshape(rows, (len(samples), len(self.outputs)))

    def _traits(self) -> Traits:
        return Traits(
            program=OutsideProgram(self._timeout, self._programs.interrupt, self._rehearse),
            default_max_solves=_DEFAULT_MAX_SOLVES,
            storage=Storage(is_identity_complete=lambda: True),  # no run is repeated as a check
        )

    def _rehearse(self, mu: Point, z: Floats) -> Rehearsal:
        """A trial run: each template with its filled text, and the result or the failure."""
        filled = self._decks(mu, z).items()
        decks = {name: (self._templates[name].text, deck) for name, deck in filled}
        try:
            return Rehearsal(decks, self._run(mu, z))
        except ComputationError as error:
            return Rehearsal(decks, str(error))

    def _decks(self, mu: Point, z: Floats) -> dict[str, bytes]:
        """The input decks of one sample: the filled templates, by file name."""
        values, decks = {**mu, **named_inputs(self, z)}, {}
        for name, template in self._templates.items():
            with located(f"templates: {name}"):
                decks[name] = template.filled(values)
        return decks

    def _run(self, mu: Point, z: Floats) -> ProgramRun:
        """Run the program on one sample in a temporary folder, which a failed run leaves behind."""
        count_solves(1)
        since, values = self._programs.interruptions, {**mu, **named_inputs(self, z)}
        folder, is_kept = Path(tempfile.mkdtemp(prefix="heatrb-run-")), False
        try:
            for name, data in (self._files | self._decks(mu, z)).items():
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (folder / name).write_bytes(data)
                (folder / name).chmod(self._modes[name])
            with located("run"):
                arguments = [os.fsdecode(each.filled(values)) for each in self._arguments]
            words = [self._program_path(folder), *arguments]
            start = time.perf_counter()
            self._wait_for(words, folder, since)
            seconds, found = time.perf_counter() - start, self._read(folder)
        except Unreadable as cause:
            is_kept = True
            raise ComputationError(
                f"{self._program} failed at {describe_sample(self, mu, z)}: {cause}. Its folder is "
                f'kept as {folder}. To go on past failed runs, set on_failure = "continue" under '
                f"[model].{_end_of_output(folder)}"
            ) from None
        finally:
            if not is_kept:
                shutil.rmtree(folder, ignore_errors=True)
        return ProgramRun(
            {k: v for k, (v, _) in found.items()}, {k: n for k, (_, n) in found.items()}, seconds
        )

    def _program_path(self, folder: Path) -> str:
        """The program's path: among the run's files, as given, or else on the PATH."""
        if (name := name_in_run(self._program)) in {*self._files, *self._templates}:
            (folder / name).chmod(self._modes[name] | 0o100)
            return str(folder / name)
        has_path = Path(self._program).name != self._program
        if found := shutil.which(self._folder / self._program if has_path else self._program):
            return str(Path(found).absolute())
        raise InputError(
            f"run: there is no program '{self._program}' here. Install it, give its path, or list "
            "it under files. Each argument is a text of its own, and no shell reads them."
        )

    def _wait_for(self, words: list[str], folder: Path, since: int) -> None:
        """Run the program to its end, and raise `Unreadable` on a time-out or a bad exit status."""
        try:
            status = self._programs.run(words, folder, self._timeout, since)
        except (OSError, ValueError) as error:
            raise InputError(
                f"run: {self._program} cannot be started: {getattr(error, 'strerror', error)}. A "
                "script needs a #! line and Unix line ends, or else its interpreter in front."
            ) from None
        if status is None:
            raise Unreadable(f"it was ended after its timeout of {self._timeout:g} s")
        if status:
            raise Unreadable(
                f"it ended with status {status}" if status > 0 else f"signal {-status} ended it"
            )

    def _read(self, folder: Path) -> dict[str, tuple[float, int]]:
        """Each output's value, and the number of matches of its pattern."""
        texts, found = dict[str, str](), {}
        for name, reading in self._readings.items():
            if not (folder / (file := reading.file or OUTPUT)).is_file():
                raise Unreadable(f"it wrote no {file}")
            with located(f"read.{name}"):
                if file not in texts:
                    texts[file] = as_text(read_file(folder, file))
                found[name] = reading.value(texts[file])
        return found


def _end_of_output(folder: Path) -> str:
    """The last lines of the standard output and the error output, for a message."""
    text = ""
    for name, what in ((OUTPUT, "output"), (ERRORS, "error output")):
        if (folder / name).is_file():
            with (folder / name).open("rb") as file:
                file.seek(max(0, (folder / name).stat().st_size - 4000))
                lines = file.read().decode(errors="replace").expandtabs().splitlines()
            if lines := [f"\n  {line.rstrip()[:200]}" for line in lines if line.strip()]:
                text += f"\nThe end of its {what}:{''.join(lines[-_LAST_LINES:])}"
    return text
