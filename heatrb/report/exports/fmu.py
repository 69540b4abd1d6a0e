"""A state space as an FMU of FMI 2.0, for co-simulation. It holds its C source."""

import io
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path
from xml.etree import ElementTree

from heatrb.common.arrays import Floats
from heatrb.common.digest import digest
from heatrb.common.errors import InputError
from heatrb.report.exports import About, one_line
from heatrb.studies.exporting import ONE, StateSpace

_NAME = "heatrb_model"
_LIBRARIES = {"darwin": "darwin64/{}.dylib", "win32": "win64/{}.dll"}


def fmu_bytes(model: StateSpace, about: About) -> bytes:
    guid = digest(*model[:6])
    source = _constants(model, guid) + Path(__file__).with_name("fmu.c").read_text("utf-8")
    library = _LIBRARIES.get(sys.platform, "linux64/{}.so").format(_NAME)
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("modelDescription.xml", _description(model, about, guid))
        archive.writestr(f"sources/{_NAME}.c", source)
        archive.writestr(f"binaries/{library}", _compiled(source))
    return file.getvalue()


def _constants(model: StateSpace, guid: str) -> str:
    """The numbers as C. No name of the user's gets in there."""

    def array(name: str, values: Floats) -> str:  # C has no empty array
        listed = ", ".join(map(repr, [*values.ravel().tolist(), 0.0]))
        return f"static const double {name}[] = {{{listed}}};\n"

    sizes = f"STATES = {len(model.a)}, INPUTS = {len(model.inputs)}, OUTPUTS = {len(model.outputs)}"
    arrays = zip(("A", "B", "C", "D", "START"), (*model[:4], model.values), strict=True)
    return f'#define GUID "{guid}"\nenum {{ {sizes} }};\n' + "".join(array(*k) for k in arrays)


def _compiled(source: str) -> bytes:
    words = (
        shlex.split(os.environ.get("CC", ""))
        or list(filter(shutil.which, ("cc", "gcc", "clang")))[:1]
    )
    if not words or not shutil.which(words[0]):
        raise InputError(
            "an FMU needs a C compiler to be made, and none was found. Install gcc or clang, or "
            "name one in the variable CC."
        )
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.c").write_text(source, "utf-8")
        options = ["-O2", "-shared", "-fPIC", "-o", "model.bin", "model.c", "-lm"]
        done = subprocess.run([*words, *options], cwd=folder, capture_output=True, check=False)
        if done.returncode:
            said = done.stderr.decode(errors="replace").strip()[:300]
            raise InputError(
                f"{words[0]} cannot compile the FMU: {said}. Name another compiler in CC."
            )
        return Path(folder, "model.bin").read_bytes()


def _description(model: StateSpace, about: About, guid: str) -> bytes:
    add = ElementTree.SubElement
    root = ElementTree.Element(
        "fmiModelDescription",
        fmiVersion="2.0",
        modelName=one_line(about.title),
        guid=guid,
        description=one_line(" ".join(about.lines(model.error))),
    )
    simulation = add(root, "CoSimulation", modelIdentifier=_NAME)
    simulation.set("canHandleVariableCommunicationStepSize", "true")
    add(add(simulation, "SourceFiles"), "File", name=f"{_NAME}.c")
    names = [*model.inputs, *model.outputs]
    if units := dict.fromkeys(filter(None, (one_line(about.unit(each)) for each in names))):
        definitions = add(root, "UnitDefinitions")
        for unit in units:
            add(definitions, "Unit", name=unit)
    variables, structure = add(root, "ModelVariables"), add(root, "ModelStructure")
    lists = add(structure, "Outputs"), add(structure, "InitialUnknowns")
    for k, name in enumerate(names):
        is_input, unit = k < len(model.inputs), one_line(about.unit(name))
        if k == len(model.inputs) - 1 and name == ONE:  # which stays at its start, out of reach
            continue
        shown = one_line(name) + "_out" * (not is_input and name in model.inputs)
        causality = "input" if is_input else "output"
        own = add(
            variables, "ScalarVariable", name=shown, valueReference=str(k), causality=causality
        )
        real = add(own, "Real", {"unit": unit} if unit else {})
        if is_input:
            real.set("start", repr(float(model.values[k])))
        for unknowns in () if is_input else lists:
            add(unknowns, "Unknown", index=str(len(variables)))
    ElementTree.indent(root)
    return bytes(ElementTree.tostring(root, "utf-8", xml_declaration=True))
