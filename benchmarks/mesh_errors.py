"""What the total costs a run, and what adaptive refinement saves."""

import tempfile
from pathlib import Path

import heatrb
from benchmarks.output import print_table
from benchmarks.problems import CASES, sobol_sample
from benchmarks.surrogates import run_case
from benchmarks.timing import seconds
from heatrb.model.levels import sharper


def cost():
    def row(name):
        without = run_case(CASES / f"{name}.toml", "--no-mesh-error")[0]
        time = run_case(CASES / f"{name}.toml")[0]
        return [name, f"{without:.0f}", f"{time / without - 1:+.0%}"]

    names = ("heat", "fin", "heat_sink", "fin_shape", "fire_test", "power_cycle")
    print_table(["case", "seconds without the total", "with it"], map(row, names))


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
