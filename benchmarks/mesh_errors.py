"""What the total costs a run, and what adaptive refinement saves."""

import re
import tempfile
from pathlib import Path

import heatrb
from benchmarks.output import print_table
from benchmarks.problems import CASES, refined_text, sobol_sample
from benchmarks.surrogates import run_case
from benchmarks.timing import apart, seconds
from heatrb.mesh.files import read_mesh
from heatrb.mesh.files.gmsh.writing import gmsh_bytes
from heatrb.mesh.refinement import refined
from heatrb.model.levels import sharper


def _save_mesh(path):
    path.write_bytes(gmsh_bytes(refined(read_mesh(CASES.parent / "meshes/heat_sink.msh"), 3)))


def cost():
    """The heat sink with 408,000 nodes: refined by its case, and as a file with no coarser mesh."""
    rows, plain = [], refined_text("heat_sink", 0)
    texts = {
        "refine = 3": refined_text("heat_sink", 3),
        "from a file": re.sub('file = ".*"', 'file = "large.msh"', plain),
    }
    with tempfile.TemporaryDirectory() as folder:
        apart(_save_mesh, Path(folder, "large.msh"))
        for name, text in texts.items():
            (case := Path(folder, "case.toml")).write_text(text, "utf-8")
            without = apart(run_case, case)[0]
            time, found, memory = apart(run_case, case, "--mesh-error")
            total = found["estimates"][len(found["estimates"]) // 2]["total"]
            shown = "{value:.3f} [{low:.3f}, {high:.3f}]".format(**total)
            rows.append(
                [name, f"{without:.0f}", f"{time / without - 1:+.0%}", f"{memory:,.0f}", shown]
            )
    print_table(["mesh", "seconds without the total", "with it", "MB", "total at h = 40"], rows)


def adaptive():
    """Both errors are measured on the same rows, against P2 on the adapted mesh."""
    case, mu, target = heatrb.load_case(CASES / "fin.toml"), {"biot": 0.1}, 1e-4
    with tempfile.TemporaryDirectory() as folder:
        time, (study,) = seconds(
            heatrb.refine, case, adaptive=True, at=mu, rtol=target, store=folder
        )
        adapted = heatrb.load_case(Path(folder, "adapted.toml")).model
    z, uniform = sobol_sample(case.model, 16, 1), [case.model]
    limit = sharper(adapted).evaluate(mu, z)
    errors = [1 - case.model.evaluate(mu, z).mean() / limit.mean()]
    while errors[-1] > target and uniform[-1].unknowns < 300_000:
        uniform.append(uniform[-1].refined())
        errors.append(1 - uniform[-1].evaluate(mu, z[:8]).mean() / limit[:8].mean())
    own = 1 - adapted.evaluate(mu, z).mean() / limit.mean()
    rows = [
        ["uniform", f"{m.unknowns:,}", f"{e:.1e}"] for m, e in zip(uniform, errors, strict=True)
    ]
    rows.append(["adaptive", f"{adapted.unknowns:,}", f"{own:.1e}"])
    print_table(["mesh", "unknowns", "relative mesh error"], rows)
    # The mean of the limit: that on the first mesh, and the mean difference on many rows.
    first = heatrb.build(case, rtol=1e-5, seed=1, mesh_error=False).estimate(mu).mean
    z = sobol_sample(case.model, 256, 2)
    true = first + (sharper(adapted).evaluate(mu, z) - case.model.evaluate(mu, z)).mean()
    print(f"In {time:.0f} s: {study.low:.5f} to {study.high:.5f}. The limit is {true:.5f}.\n")
