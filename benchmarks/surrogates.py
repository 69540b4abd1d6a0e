"""What the surrogates save, and what asking for one costs where it saves nothing."""

import json
import resource
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import heatrb
from benchmarks import surrogate_problems
from benchmarks.output import print_table
from benchmarks.problems import CASES, case_from_text, refined_text, sobol_sample
from benchmarks.timing import apart, peak_megabytes, seconds
from heatrb.snapshots.evaluator import Evaluator, Request

ON_THE_MESH = "--no-converge", "--no-mesh-error"


def run_case(case, *options):
    """The seconds, the JSON document and the megabytes of `heatrb run`."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "heatrb", "run", case, "--out", folder, "--json", *options]
        time, done = seconds(subprocess.run, command, capture_output=True)
    return time, json.loads(done.stdout), peak_megabytes(resource.RUSAGE_CHILDREN)


def _set_up_and_pace(text):
    set_up, model = seconds(lambda: case_from_text(text).model)
    set_up += seconds(lambda: (model.cost, model.identity))[0]
    request = Request(model.parameters.centre(), sobol_sample(model, 16, 0))
    return set_up, seconds(Evaluator(model).stored, [request], "")[0] / 16


def _plain_set_up(text):
    """The heat sink's mesh, matrix and multigrid hierarchy, by scikit-fem and pyamg."""
    import pyamg
    import skfem
    from skfem.models.poisson import laplace, mass

    coarse = case_from_text(text).model.mesh.skfem

    def set_up():
        mesh, element = coarse.refined(3), skfem.ElementTetP1()
        matrix = 180 * laplace.assemble(skfem.Basis(mesh, element))
        return pyamg.smoothed_aggregation_solver(
            matrix + 40 * mass.assemble(skfem.FacetBasis(mesh, element))
        )

    return seconds(set_up)[0]


def large():
    """Without a surrogate, the solves are counted on the coarse mesh and priced on the fine."""
    text = refined_text("heat_sink", 3)
    _, plain, _ = run_case(CASES / "heat_sink.toml", "--surrogate", "none", *ON_THE_MESH)
    plain_solves = sum(plain["solves"].values())
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "case.toml").write_text(text, "utf-8")
        time, document, memory = apart(run_case, Path(folder, "case.toml"), *ON_THE_MESH)
        in_total = apart(run_case, Path(folder, "case.toml"), "--mesh-error")
    set_up, pace = apart(_set_up_and_pace, text)
    plain, peer = set_up + plain_solves * pace, apart(_plain_set_up, refined_text("heat_sink", 0))
    print_table(
        ["heat_sink, refine = 3", "full solves", "seconds", "MB", "times quicker"],
        [
            [
                "heatrb run, with its report and the mesh's error",
                in_total[1]["all_solves"],
                f"{in_total[0]:.0f}",
                f"{in_total[2]:,.0f}",
                "",
            ],
            [
                "the same, on this mesh alone",
                document["all_solves"],
                f"{time:.0f}",
                f"{memory:,.0f}",
                f'{plain / time:.0f} than "none"',
            ],
            [
                'with surrogate = "none" (extrapolated)',
                f"{plain_solves:,}",
                f"{plain:,.0f}",
                "",
                "",
            ],
            [
                "the set-up alone",
                "",
                f"{set_up:.1f}",
                "",
                f"{peer / set_up:.1f} than scikit-fem and pyamg",
            ],
        ],
    )


def bundled(repeats=3):
    """The build and the default sweep, which is all that the choice of surrogate can slow down."""

    def answer(path, surrogate):
        basis = heatrb.build(heatrb.load_case(path), surrogate=surrogate, mesh_error=False)
        basis.sweep()
        return basis

    rows = []
    for path in sorted(CASES.glob("*.toml")):
        case = heatrb.load_case(path)
        # Without a surrogate, these would take from minutes to hours.
        is_costly = path.stem in ("calculix", "fire_test", "power_cycle")
        if case.model.random and case.settings.greedy == "pooled" and not is_costly:
            with warnings.catch_warnings(action="ignore"):
                runs = [
                    [seconds(answer, path, s) for s in ("auto", "none")] for _ in range(repeats)
                ]
            auto, none = (min(run[k][0] for run in runs) for k in (0, 1))
            used = runs[0][0][1].surrogate
            solves = (f"{sum(basis.solves.values()):,}" for _, basis in runs[0])
            rows.append(
                [
                    path.stem,
                    f"{used['kind'].capitalize()}, {used['size']}" if used else "none",
                    *solves,
                    f"{auto / none:.2f}",
                ]
            )
    print_table(["case", '"auto" takes', "full solves", 'with "none"', 'time over "none"'], rows)


def _openturns_law(law):
    import openturns as ot

    if law.dist.name == "uniform":
        return ot.Uniform(*map(float, law.support()))
    if law.dist.name == "norm":
        return ot.Normal(float(law.mean()), float(law.std()))
    return ot.LogNormal(float(np.log(law.median())), law.args[0])


def _sparse_chaos(model, count, degree, seed):
    """OpenTURNS' least-angle regression on a Latin hypercube, as a function of (mu, z)."""
    import openturns as ot

    ot.RandomGenerator.SetSeed(seed)
    marginals = [ot.Uniform(r.low, r.high) for r in model.parameters.values()]
    marginals += map(_openturns_law, model.random.values())
    law = ot.JointDistribution(marginals)
    rows = np.array(ot.LHSExperiment(law, count).generate())
    values = np.vstack(
        [model.evaluate(dict.fromkeys(model.parameters, row[0]), row[None, 1:]) for row in rows]
    )
    basis = ot.OrthogonalProductPolynomialFactory(
        [ot.StandardDistributionPolynomialFactory(m) for m in marginals]
    )
    terms = ot.FixedStrategy(
        basis, basis.getEnumerateFunction().getBasisSizeFromTotalDegree(degree)
    )
    selection = ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())
    chaos = ot.FunctionalChaosAlgorithm(
        rows, values, law, terms, ot.LeastSquaresStrategy(selection)
    )
    chaos.run()
    return chaos.getResult().getMetaModel()


def regression(budget=200, seeds=10):
    """The errors are root mean squares over the seeds and five lengths, relative to the mean."""
    problem = surrogate_problems.fin()
    model, points = problem.model, [{"length": length} for length in problem.queries]
    truth, z = np.array(list(map(problem.mean, problem.queries))), sobol_sample(model, 4096, 3)
    with warnings.catch_warnings(action="ignore"):
        found = [
            heatrb.build(model, max_solves=budget, seed=seed).sweep(points) for seed in range(seeds)
        ]
    errors = [estimates.columns()["mean"] / truth - 1 for estimates in found]
    widths = [each.half_width / each.mean for estimates in found for each in estimates]
    rows = [
        [
            "heatrb",
            f"{np.sqrt(np.mean(np.square(errors))):.1e}",
            f"{np.median(widths):.1e}, at most {max(widths):.1e}",
        ]
    ]
    # The peer is compared with the model on the same points, which spares it any sampling error.
    exact = np.array([model.evaluate(mu, z).mean() for mu in points])
    for degree in (3, 4, 5):
        fits = [_sparse_chaos(model, budget, degree, seed) for seed in range(seeds)]
        means = [
            [np.mean(fit(np.insert(z, 0, length, axis=1))) for length in problem.queries]
            for fit in fits
        ]
        rows.append(
            [
                f"OpenTURNS, degree {degree}",
                f"{np.sqrt(np.mean((means / exact - 1) ** 2)):.1e}",
                "none",
            ]
        )
    print_table([f"a fin's formula, {budget} solves", "true error", "half-width"], rows)


def predict():
    """The pace of `Basis.predict` on the heat sink, beside full solves of the same rows."""
    case = heatrb.load_case(CASES / "heat_sink.toml")
    basis, model = heatrb.build(case, mesh_error=False), case.model
    mu, z = model.parameters.centre(), sobol_sample(model, 2**20, 0)
    table = dict(zip(model.random._column_names(), z.T, strict=True)) | mu
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", heatrb.HeatrbWarning)
        reduced, found = seconds(basis.predict, table)
    full, true = seconds(model.evaluate, mu, z[:1024])
    miss = np.abs(found[model.outputs[0]][:1024] - true[:, 0]).max()
    row = [
        f"{60 * len(z) / reduced:,.0f}",
        f"{full / 1024 / reduced * len(z):.0f}",
        f"{miss:.1g}",
    ]
    print_table(["rows a minute", "times quicker than full solves", "largest miss"], [row])
