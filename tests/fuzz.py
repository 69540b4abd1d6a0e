"""Coverage-guided fuzzing of the mesh, table and expression parsers. It needs atheris.

    python tests/fuzz.py FOLDER -max_total_time=1800

Any outcome but a result or an InputError is a fault. Its input and traceback are kept in
FOLDER/faults, and the search goes on. libFuzzer stops at a hang or at a run on memory.
"""

import random
import sys
import traceback
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import atheris
import numpy as np
from mesh.samples import SQUARES
from mesh.writers import WRITERS, random_sample

with atheris.instrument_imports(include=["heatrb"]):
    from heatrb.case.points import parse_point, read_points
    from heatrb.common.errors import HeatrbWarning, InputError
    from heatrb.expressions.parser import parse
    from heatrb.expressions.tree import evaluate
    from heatrb.mesh.files import read_mesh

FOLDER = Path(sys.argv.pop(1))
FILE = FOLDER / "input"
LIBRARIES_OWN = (b"\x89HDF", b"CDF")  # compiled libraries parse these
TEXTS = [
    b"ta,b\n1.5,2\n",
    b'tTitle;;\nname;a (W/m^2 K);B [mm]\n"x";7,25;1e3\n\n# note\nTotal;1;2',
    "ta\tb\r\n1\u202f000\t\u22122\r\n".encode(),
    b"e13 + mu*sin(2*pi*x/y) - hypot(x, 1e-3)^-2",
    b"ewhere(0 < x <= 1 and not y != 2 or x > y, max(1, 2, mu), log10(x)**.5)",
    b"pa=1,b=-2e-3",
]


def read(kind, data):
    if kind == b"e":
        evaluate(parse(data.decode(errors="replace"), ["x", "y", "mu"]), {"x": 1, "y": 2, "mu": 3})
    elif kind == b"p":
        parse_point(data.decode(errors="replace"))
    elif not data.startswith(LIBRARIES_OWN):
        FILE.write_bytes(data)
        if kind == b"t":
            read_points(FILE, ["a", "b"], {"a": "W/m2K"})
        else:
            mesh = read_mesh(FILE, merge=kind == b"M")
            assert np.isfinite(mesh.points).all()
            assert 0 <= mesh.cells.min() <= mesh.cells.max() < len(mesh.points)


def try_input(data):
    try:
        read(data[:1], data[1:])
    except InputError:
        pass
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        frame = [frame for frame in frames if "site-packages" not in frame.filename][-1]
        path = FOLDER / "faults" / f"{Path(frame.filename).stem}-{frame.lineno}"
        if not path.exists():
            path.write_bytes(data)
            path.with_suffix(".txt").write_text(traceback.format_exc(), errors="replace")


def seeds():
    yield from TEXTS
    yield from (b"m" + text.encode() for text, _ in SQUARES.values())
    for path in Path(__file__).parent.glob("faults/*/*.*"):
        if path.suffix not in (".toml", ".py", ".txt"):
            yield (b"t" if path.suffix in (".csv", ".xlsx") else b"M") + path.read_bytes()
    for seed in range(12):
        sample = random_sample(seed, 2 + seed % 2)
        for write in WRITERS:
            with TemporaryDirectory() as folder:
                yield b"m" + write(sample, Path(folder), random.Random(seed)).read_bytes()


if __name__ == "__main__":
    for name in ("corpus", "faults"):
        (FOLDER / name).mkdir(parents=True, exist_ok=True)
    for number, data in enumerate(seeds()):
        (FOLDER / "corpus" / f"seed-{number}").write_bytes(data)
    warnings.simplefilter("error")
    warnings.simplefilter("ignore", HeatrbWarning)
    limits = [
        "-timeout=10",
        "-max_len=6000",
        "-rss_limit_mb=6000",
        f"-artifact_prefix={FOLDER}/faults/",
    ]
    atheris.Setup([*sys.argv, *limits, str(FOLDER / "corpus")], try_input)
    atheris.Fuzz()
