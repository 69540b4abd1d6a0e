"""`python -m benchmarks [NAME]...` runs the named benchmarks, or all. Leave the machine idle."""

import sys

from benchmarks import (
    causes,
    coverage,
    decisions,
    dozens,
    enclosures,
    gallery,
    mesh_errors,
    methods,
    pages,
    parts,
    physics,
    risks,
    solver,
    surrogate_coverage,
    surrogates,
    systems,
    totals,
    workflow,
)

BENCHMARKS = {
    "solves": solver.solves,
    "cores": solver.cores,
    "run": workflow.whole_run,
    "every-case": workflow.every_case,
    "store": workflow.store,
    "multilevel": workflow.multilevel,
    "paper": workflow.paper,
    "heat": methods.heat,
    "forty": methods.forty_inputs,
    "cookies": methods.cookies,
    "large": surrogates.large,
    "bundled": surrogates.bundled,
    "regression": surrogates.regression,
    "surrogate-coverage": surrogate_coverage.run,
    "time": physics.speed,
    "time-memory": physics.memory,
    "dozens": dozens.solves,
    "small-runs": dozens.small_runs,
    "predict": surrogates.predict,
    "explorer": pages.explorer,
    "systems": systems.run,
    "enclosures": enclosures.run,
    "gallery": gallery.run,
    "shape": physics.shape,
    "time-coverage": surrogate_coverage.in_time,
    "reduced-coverage": surrogate_coverage.reduced,
    "totals": totals.coverage,
    "parts": parts.run,
    "mesh-error-cost": mesh_errors.cost,
    "adaptive": mesh_errors.adaptive,
    "decisions": decisions.solves,
    "decision-coverage": decisions.coverage,
    "scatter": decisions.scatter,
    "risks": risks.run,
    "causes": causes.coverage,
    "coverage": coverage.means,
    "statistics": coverage.statistics,
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
        sys.exit(f"unknown: {', '.join(unknown)}. Choose from: {', '.join(BENCHMARKS)}.")
    for name in sys.argv[1:] or BENCHMARKS:
        print(f"## {name}\n", flush=True)
        BENCHMARKS[name]()
