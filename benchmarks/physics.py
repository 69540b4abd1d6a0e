"""Runs in time and on a moving mesh: their speed, their number and their memory."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import peer_physics, peer_shape
from benchmarks.output import print_table
from benchmarks.physics_problems import fire_case, plate
from benchmarks.problems import case_from_text, refined_text
from benchmarks.surrogates import run_case
from benchmarks.timing import apart, best_seconds, peak_megabytes


def _linear(steps):
    model, z = case_from_text(plate(64, steps)).model, np.full((16, 1), 0.2)
    peer, own = peer_physics.Plate(model.mesh.skfem), model.evaluate({}, z)[0, 0]
    time = best_seconds(lambda: model.evaluate({}, z)) / len(z)
    for name, factor in (
        ("default", peer_physics.plain_factor),
        ("tuned", peer_physics.tuned_factor),
    ):
        run = partial(peer.average, 0.2, model.times, factor)
        yield (
            f"linear, 64 x 64, {name} SuperLU",
            model,
            time,
            best_seconds(run),
            abs(run() / own - 1),
        )


def _fire(cells):
    model, z = case_from_text(fire_case(8, cells)).model, np.zeros((8, 0))
    run, own = (
        partial(peer_physics.Fire(model.mesh.skfem).temperatures, model.times),
        model.temperatures({}, z),
    )
    time, difference = (
        best_seconds(lambda: model.temperatures({}, z)) / len(z),
        np.abs(run() / own - 1).max(),
    )
    yield f"SFPE case 8, {cells} x {cells}, Newton", model, time, best_seconds(run), difference


def speed():
    with threadpool_limits(1):
        rows = [*_linear(None), *_linear(200), *_fire(20), *_fire(40)]
    print_table(
        ["problem and peer", "steps", "heatrb, ms", "peer, ms", "times quicker", "difference"],
        [
            [
                name,
                str(len(model.times) - 1),
                f"{1e3 * own:.1f}",
                f"{1e3 * peer:,.0f}",
                f"{peer / own:.1f}",
                f"{difference:.0e}",
            ]
            for name, model, own, peer, difference in rows
        ],
    )


def _megabytes(steps):
    case_from_text(plate(32, steps)).model.evaluate({}, np.zeros((8, 1)))
    return peak_megabytes()


def memory():
    print_table(
        ["steps", "MB"],
        [[f"{steps:,}", f"{apart(_megabytes, steps):.0f}"] for steps in (100, 10_000)],
    )


def shape():
    model, z = case_from_text(peer_shape.bulging(32)).model, np.full((256, 1), 0.2)
    peer = peer_shape.Bulging(model.mesh.skfem)
    with threadpool_limits(1):
        difference = abs(peer.solve(0.2)[1] / model.evaluate({}, z)[0, 0] - 1)
        own, other = (
            best_seconds(lambda: model.evaluate({}, z)) / len(z),
            best_seconds(lambda: peer.solve(0.2)),
        )
    print_table(
        ["solves/s", "times scikit-fem", "difference"],
        [[f"{1 / own:,.0f}", f"{other / own:.0f}", f"{difference:.0e}"]],
    )
    with tempfile.TemporaryDirectory() as folder:
        (fine := Path(folder, "fin_shape.toml")).write_text(refined_text("fin_shape", 1), "utf-8")
        time, found, _ = run_case(fine)
    print_table(
        ["full solves", "met", "seconds"],
        [[str(sum(found["solves"].values())), str(found["tolerance_met"]), f"{time:.0f}"]],
    )
