"""Choosing the time steps once, for all samples.

Outputs then stay smooth in the inputs, and the lanes stay in step. The steps adapt to eight extreme
samples. Eight others then measure their error, by a second run with every step halved.
"""

import math
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.common.errors import InputError
from heatrb.common.limits import MAX_STEPS
from heatrb.common.richardson import remainder
from heatrb.solvers.evolving.evolution import Kind
from heatrb.solvers.evolving.running import Run
from heatrb.solvers.evolving.system import EvolvingSystem

# The steps' error as a share of the tolerance, which leaves most of that to sampling. A round aims
# below what it accepts, so that a near miss does not cost another round.
_AIM, _ACCEPTED = 0.15, 0.25
_FIRST_LEVEL = 0.01  # the local error that is tried first, relative to how far the state moves
_SURVEY_LEVEL = 0.03  # likewise, for a run that only collects states
_MOST_KEPT = 2e7  # numbers in those states
_FEWEST_STEPS = 16  # so that no step is long enough to pass over much of the run
_AMPLE_STEPS = 2000  # past so many, steps are made no finer, whatever their error
_MOST_HALVINGS = 16  # of the longest step; a sample that always fails would halve it for ever
_ROUNDS = 6  # attempts to meet the tolerance
_ORDER = 2  # of the scheme
# A reading near zero could meet no relative tolerance. So it counts as at least this share of the
# most that its probe reaches.
_NEAR_ZERO = 0.02


class Demands(NamedTuple):
    """The requirements on a time grid."""

    marks: Floats  # times to land on, from 0 to the end
    longest: float  # the longest step allowed
    tolerance: Callable[[Floats], Floats]  # of the readings' sizes

    @property
    def rough_times(self) -> Floats:
        """Even steps, on which to find a periodic state before any better ones are known."""
        count = int(np.clip(self.marks[-1] / self.longest, 4 * _FEWEST_STEPS, _AMPLE_STEPS))
        return even_steps(self.marks, len(self.marks) + count)


class Steps(NamedTuple):
    """A time grid, with its error as measured by step halving."""

    times: Floats
    errors: Floats  # for each reading, the largest on the samples that measured it
    shares: Floats  # the same, as shares of the tolerance
    values: Floats  # (samples, readings) of those samples
    runs: int


class _Sizes(NamedTuple):
    """The largest magnitudes over a run, for each sample."""

    moves: Floats  # the root mean square of the state less the initial one
    probes: Floats


class Survey(NamedTuple):
    """One run of each of a few samples, on steps that adapted to them as they went."""

    times: Floats
    looks: Ints  # the places among those at which the next two were kept
    unknowns: Floats  # (samples, looks, unknowns); NaN once a sample has failed
    probes: Floats  # (samples, looks, probes)
    levels: Floats  # (samples, 1)


def survey(system: EvolvingSystem, demands: Demands, rows: Floats) -> Survey:
    """Run up to eight samples once. A step's error is judged by how far they have moved so far."""
    most = int(np.clip(_MOST_KEPT / (len(rows) * system.evolution.equations.size), 16, 96))
    with system.run(rows, demands.rough_times) as run:
        first, levels, moves = run.unknowns(), run.levels(), 0 * run.levels()[:, 0]
        times, kept, every = [0.0], [(0, first, run.probes())], 1

        def moved() -> Floats:
            return np.asarray(np.fmax(moves, np.sqrt(((run.unknowns() - first) ** 2).mean(axis=1))))

        def allowed() -> Floats:
            # Less than this is the round-off of a state at rest.
            least = 1e-5 * (np.abs(first).max(axis=1) + np.abs(levels[:, 0])) + 1e-200
            return np.asarray(_SURVEY_LEVEL * np.maximum(moved(), least))

        for time in _steps(run, demands, _FIRST_LEVEL, allowed):
            moves, number = moved(), len(times)
            times.append(time)
            if number % every == 0 or time == demands.marks[-1]:
                kept.append((number, run.unknowns(), run.probes()))
            if len(kept) > most and time < demands.marks[-1]:
                kept, every = kept[::2], 2 * every
    looks, unknowns, probes = zip(*kept, strict=True)
    return Survey(
        np.array(times), np.array(looks), np.stack(unknowns, 1), np.stack(probes, 1), levels
    )


def choose_steps(
    system: EvolvingSystem,
    demands: Demands,
    rows: tuple[Floats, Floats],
    fixed: Floats | None = None,
) -> Steps:
    """Adapt a time grid to the pilot samples, until its error on the check samples is small.

    `rows` holds those two sets of samples. With `fixed` times, only measure the error of those.
    """
    (pilots, checks), (marks, _, tolerance) = rows, demands
    rough, sizes = _adapted(system, pilots, demands, None, _FIRST_LEVEL)
    is_sound = np.isfinite(sizes.moves)
    runs, level, times = len(pilots), _FIRST_LEVEL, rough if fixed is None else fixed
    floors = _floors(system, sizes, marks[-1])
    for _ in range(_ROUNDS):
        if fixed is None and is_sound.any():
            times = _adapted(system, pilots[is_sound], demands, sizes.moves[is_sound], level)[0]
            runs += int(is_sound.sum())
        coarse, fine = (system.outputs(checks, each) for each in (times, _halved(times)))
        runs += 2 * len(checks)
        change = np.abs(np.nan_to_num(coarse - fine))
        errors = change + remainder(change, ratio=2, order=_ORDER)
        allowed = tolerance(np.maximum(np.abs(np.nan_to_num(fine)), floors[0]))
        shares = (errors / np.maximum(allowed, floors[1])).max(axis=0)
        needs_shorter = (np.isnan(coarse) & np.isfinite(fine)).any()
        worst = max(shares.max(), 4 * _AIM if needs_shorter else 0.0)
        if fixed is not None or worst <= _ACCEPTED or len(times) > _AMPLE_STEPS + 4 * len(marks):
            break
        level *= max(_AIM / worst, 1 / 16)
    return Steps(times, errors.max(axis=0), shares, coarse, runs)


def even_steps(marks: Floats, count: int) -> Floats:
    """A grid of `count` steps that land on the marks, and are as equal as that allows."""
    reached = np.round(count * marks / marks[-1]).astype(int) - np.arange(len(marks))
    reached = np.maximum.accumulate(reached.clip(0, count + 1 - len(marks))) + np.arange(len(marks))
    return np.interp(np.arange(count + 1), reached, marks)


def _halved(times: Floats) -> Floats:
    return np.interp(np.arange(2 * len(times) - 1) / 2, np.arange(len(times)), times)


def _floors(system: EvolvingSystem, sizes: _Sizes, end: float) -> tuple[Floats, float]:
    """The least size that each reading counts as, and the size of an error that is round-off."""
    shown = system.readings[: len(system.readings) - system.evolution.logic.hidden]
    probes, (numbers, kinds) = np.nan_to_num(sizes.probes), np.array(shown).T[:2]
    typical = np.append(
        np.median(probes, axis=0), np.zeros(len(system.readings))
    )  # a FINAL one has none
    sizes_of = typical[numbers.astype(int)] * np.where(kinds == Kind.INTEGRAL, end, 1)
    round_off = 1e-9 * max(probes.max(), np.nan_to_num(sizes.moves).max())
    return _NEAR_ZERO * np.where(kinds == Kind.REACHES, end, sizes_of), round_off + 1e-300


def _adapted(
    system: EvolvingSystem, rows: Floats, demands: Demands, moves: Floats | None, level: float
) -> tuple[Floats, _Sizes]:
    """Run the samples with adaptive steps, and return the times and the largest magnitudes.

    A step's local error may be `level` times `moves`. Without `moves`, steps are cut only where a
    sample fails. Samples that always fail end as NaN.
    """
    allowed = (
        np.full(len(rows), np.inf)
        if moves is None
        else level * np.where(moves > 1e-200, moves, np.inf)
    )
    with system.run(rows, demands.rough_times) as run:
        first, times = run.unknowns(), [0.0]
        sizes = _Sizes(0 * first[:, 0], np.abs(run.probes()))
        for time in _steps(run, demands, level, lambda: allowed):
            times.append(time)
            moved = np.sqrt(((run.unknowns() - first) ** 2).mean(axis=1))
            sizes = _Sizes(*map(np.maximum, sizes, (moved, np.abs(run.probes()))))
    return np.array(times), sizes


def _steps(
    run: Run, demands: Demands, level: float, allowed: Callable[[], Floats]
) -> Iterator[float]:
    """Advance a run by adaptive steps, and pause at the end of each."""
    marks, count, time = demands.marks, 1, 0.0
    longest = min(marks[-1] / _FEWEST_STEPS, demands.longest) * math.sqrt(level / _FIRST_LEVEL)
    for start, end in pairwise(marks):
        least = max(0, math.ceil(math.log2((end - start) / longest) - 1e-9))
        stepper = _Stepper(run, start, end, least)
        while time < end:
            yield (time := stepper.step(allowed))
            if (count := count + 1) > MAX_STEPS:
                raise InputError(
                    f"the run needs over {MAX_STEPS:,} steps, which is the limit. "
                    "Shorten it, smooth its loads, or loosen the tolerance."
                )


class _Stepper:
    """A step-size controller between two marks, whose steps are their gap over a power of two.

    So few sizes need few factors, and round-off on another processor changes no choice.
    """

    def __init__(self, run: Run, start: float, end: float, least_depth: int) -> None:
        self._run, self._start, self._end = run, start, end
        self._done, self._depth, self._least = 0.0, least_depth, least_depth

    def step(self, allowed: Callable[[], Floats]) -> float:
        """Take a step, shortened until the local errors are `allowed`, and return the new time."""
        run, saved, is_alive = self._run, self._run.saved(), np.isfinite(self._run.levels()[:, 0])
        while True:
            done = self._done + 2.0**-self._depth
            run.advance(np.array([self._time(self._done), self._time(done)]), is_traced=True)
            with np.errstate(invalid="ignore"):
                errors = (run.local_errors() / allowed())[is_alive]
            # What a sudden change leaves just after a mark has the most time to fade.
            worst = math.sqrt(done) * np.nan_to_num(errors, nan=4.0, posinf=4.0).max(initial=0)
            if worst <= 1 or self._depth >= self._least + _MOST_HALVINGS:
                break
            run.restore(saved)
            self._depth = min(
                self._depth + math.ceil(math.log(worst, 6)), self._least + _MOST_HALVINGS
            )
        if worst < 1 / 6 and self._depth > self._least and done % 2.0 ** (1 - self._depth) == 0:
            self._depth -= 1
        self._done = done
        return self._time(done)

    def _time(self, share: float) -> float:
        return self._end if share == 1 else self._start + share * (self._end - self._start)
