"""Design and calibration: how often they are right, and their solves beside OpenTURNS'."""

import warnings

import numpy as np
from scipy import stats

import heatrb
from benchmarks import decision_problems as problems
from benchmarks.output import print_table
from benchmarks.problems import case_from_text, refined_text
from benchmarks.timing import seconds

_NOISE = 0.3


def coverage():
    warnings.simplefilter("ignore", heatrb.HeatrbWarning)
    found = [
        heatrb.optimize(problems.cantilever(), **problems.CANTILEVER, seed=k) for k in range(100)
    ]
    excess = [each.objective.value / problems.CANTILEVER_AREA - 1 for each in found]
    risks = [max(problems.cantilever_risks(**each.parameters)) for each in found]
    safe = sum(risk <= problems.CANTILEVER_RISK for risk in risks)
    print_table(
        ["cantilever: area over the true optimum", "seeds with both true risks within the limit"],
        [[f"{min(excess):+.2%} to {max(excess):+.2%}", f"{safe} of {len(found)}"]],
    )
    beam = heatrb.calibrate(problems.beam(), problems.BEAM_DATA).samples["E"]
    row = [beam.mean(), beam.std(), *np.quantile(beam, [0.05, 0.95])]
    print_table(["beam: mean", "std", "5%", "95%"], [[f"{value:.2f}" for value in row]])
    rows = [["all three", *_held(None)], ["rate; the others scatter", *_held(["rate"])]]
    print_table(
        ["fitted", "intervals that held, for each input", "converged", "taken for a misfit"], rows
    )


def _held(fit, count=200):
    model, rng, times = problems.cooling(), np.random.default_rng(0), [0.2, 0.5, 1, 1.5, 2.5]
    held, found = [], []
    for seed in range(count):
        true = model.random.from_cube(rng.random((len(times), 3)))
        shared = len(fit or model.random)
        true[:, :shared] = true[0, :shared]
        readings = [
            model.evaluate({"t": t}, z[None])[0, 0] + rng.normal()
            for t, z in zip(times, true, strict=True)
        ]
        found.append(
            heatrb.calibrate(model, {"t": times, "T": readings}, noise=1, fit=fit, seed=seed)
        )
        held.append(
            [m.low <= t <= m.high for m, t in zip(found[-1].inputs.values(), true[0], strict=False)]
        )
    shares = ", ".join(f"{share:.1%}" for share in np.mean(held, axis=0))
    return shares, sum(each.converged for each in found), sum(not each.fits for each in found)


def _heat_sink(refine):
    """The case for its own mesh, which is what the peers answer for."""
    return case_from_text(refined_text("heat_sink", refine))


def _bench(refinements):
    """The heat sink at a known power, and ten readings from it."""
    text = refined_text("heat_sink", refinements)
    power = next(line for line in text.splitlines() if line.startswith("power ="))
    case, rng = (
        case_from_text(text.replace(power, "").replace("power /", "15 /")),
        np.random.default_rng(0),
    )
    hs = np.linspace(20, 60, 10)
    true = [case.model.evaluate({"h": h}, [[27, 165, 0.2]])[0, 0] for h in hs]
    return case, {"h": hs, "chip": true + _NOISE * rng.standard_normal(len(hs))}


def solves():
    from benchmarks import peer_decisions as peer

    warnings.simplefilter("ignore", heatrb.HeatrbWarning)
    rows, bench = [], _bench(2)
    for question, call in (
        ("the least h", lambda: heatrb.optimize(_heat_sink(2))),
        ("calibration", lambda: heatrb.calibrate(*bench, noise=_NOISE)),
    ):
        time, found = seconds(call)
        rows.append([question, found.solves, f"{time:.0f}"])
    print_table(["heat_sink, refine = 2", "full solves", "seconds"], rows)

    case = _heat_sink(0)
    true, best = peer.true_least_h(case.model), heatrb.optimize(case)
    rows = [["heatrb", best.solves, best.parameters["h"] - true], *peer.least_h(case.model, true)]
    print_table(
        [f"the least h, which is {true:.3f}", "full solves", "error"],
        [[name, f"{count:,}", f"{error:+.3f}"] for name, count, error in rows],
    )
    case, data = _bench(0)
    mean, std = peer.true_posterior(case.model, data, _NOISE)
    found = heatrb.calibrate(case, data, noise=_NOISE)
    rows = [["heatrb", found.solves, np.column_stack(list(found.samples.values()))]]
    print_table(
        ["calibration", "full solves", "worst error of a mean, in posterior std"],
        [
            [name, f"{count:,}", f"{np.abs((sample.mean(axis=0) - mean) / std).max():.3f}"]
            for name, count, sample in rows + peer.calibrations(case.model, data, _NOISE)
        ],
    )


def scatter():
    """The cost of a calibration with a scattered input, against the number of experiments."""
    laws = {"slope": stats.norm(), "offset": stats.norm(0, 0.5)}
    model = heatrb.FunctionModel(lambda x, slope, offset: slope * x + offset, {"x": (0, 3)}, laws)

    def row(count):
        rng = np.random.default_rng(0)
        x = rng.uniform(0, 3, count)
        data = {"x": x, "f": 0.7 * x + rng.normal(0, 0.5, count)}
        time, found = seconds(heatrb.calibrate, model, data, noise=0.05, fit="slope")
        return [count, f"{found.solves / count:,.0f}", f"{time:.1f}"]

    print_table(["experiments", "evaluations for each", "seconds"], map(row, (10, 100, 400)))
