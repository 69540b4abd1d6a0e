"""The periodic state, by shooting: Anderson's acceleration of the map over one period.

Each lane has its own iteration, so its result does not depend on its neighbours.
"""

from typing import TYPE_CHECKING

import numpy as np

from heatrb.common.arrays import Bools, Floats
from heatrb.common.errors import caution
from heatrb.common.ledger import count_solves
from heatrb.solvers.evolving.newton import UNSETTLED

if TYPE_CHECKING:
    from heatrb.solvers.evolving.running import Run

MOST_PERIODS = 60
_MOST_WITH_FLIPS, _PLAIN = 20, 4  # periods; the last few are not accelerated, and so are real ones
_DEPTH, _DEPTH_WITH_FLIPS = 20, 3  # of the history; a thermostat's map is smooth only in pieces
_TOLERANCE = 1e-7  # of the state's size
_MOST_GROWTH = 1e3  # of that size, so that a drift cannot pass for rest by growing large
_RECENT, _SIGNIFICANT = 5, 1e-5  # secants that show the map's slope, and their least singular value
NOT_LOCKED = (
    "time.initial: in some samples a switch does not lock to the period, so each period differs "
    "from the last. Their outputs are those of one late period, and no interval holds the change "
    "from one to the next. To see that change, start from a temperature and run over many periods."
)


class _Iteration:
    """Anderson's acceleration (Walker and Ni, 2011) for one sample."""

    def __init__(self, is_dynamic: Bools, tolerance: float) -> None:
        self._is_dynamic, self._tolerance = is_dynamic, tolerance
        self._starts: list[Floats] = []
        self._ends: list[Floats] = []
        self._most_size = np.inf
        self.is_settled = self.is_extrapolated = False

    def forget(self) -> Floats | None:
        """Drop the history, and return the end of its last period."""
        last = self._ends[-1] if self._ends else None
        self._starts, self._ends, self.is_extrapolated = [], [], False
        return last

    def after(self, start: Floats, end: Floats, depth: int) -> Floats:
        """The next state to try, once a period has led from `start` to `end`."""
        self._starts = [*self._starts, start][-depth - 1 :]
        self._ends = [*self._ends, end][-depth - 1 :]
        ends, own = np.array(self._ends), self._is_dynamic
        misses = (ends - self._starts)[:, own]
        changes = np.diff(misses, axis=0)
        lengths = np.linalg.norm(changes, axis=1) + 1e-300
        weights = np.linalg.lstsq(changes.T / lengths, misses[-1], rcond=1e-10)[0] / lengths
        ahead = end - weights @ np.diff(ends, axis=0)
        size = np.abs(end[own]).max(initial=0)
        self._most_size = min(self._most_size, _MOST_GROWTH * size or np.inf)
        error = max(np.abs(each).max(initial=0) for each in (misses[-1], (ahead - start)[own]))
        error += 1e-14 * size  # a drift may vanish in round-off
        self.is_settled = error <= self._tolerance * min(size, self._most_size)
        self.is_extrapolated = len(ends) > 1
        return np.asarray(ahead)

    def is_unstable(self) -> bool:
        """Whether the map magnifies a small change, so that nothing real stays in this state."""
        starts, ends = (
            np.diff(np.array(each[-_RECENT - 1 :])[:, self._is_dynamic], axis=0)
            for each in (self._starts, self._ends)
        )
        lengths = np.linalg.norm(starts, axis=1)
        kept = lengths > 100 * self._tolerance * np.linalg.norm(self._ends[-1][self._is_dynamic])
        if not kept.any():
            return False
        before, after = (each[kept].T / lengths[kept] for each in (starts, ends))
        values = np.linalg.eigvals(np.linalg.lstsq(before, after, rcond=_SIGNIFICANT)[0])
        return bool((np.abs(values[values.imag == 0]) > 1).any())


def shoot(run: "Run", times: Floats) -> None:
    """Bring a run from any state to the start of its period."""
    evolution, count = run.system.evolution, run.count
    is_dynamic = evolution.equations.is_free.copy()
    is_dynamic[list(evolution.logic.algebraic)] = False
    lanes = [
        _Iteration(is_dynamic, max(_TOLERANCE, 10 * evolution.tolerance)) for _ in range(count)
    ]
    (states, switches), failures = run.snapshot(), run.causes()
    flips_before, active = np.full(count, -1.0), [k for k in range(count) if not failures[0, k]]
    for period in range(1, MOST_PERIODS + 1):
        if not active:
            break
        count_solves(0 if evolution.is_reduced else len(active))
        run.restart(states, switches, times).advance(times)
        (ends, ended), causes, flips = run.snapshot(), run.causes(), run.flips()
        for k in list(active):
            lane, has_same_switches = lanes[k], (ended[k] == switches[k]).all()
            if causes[0, k]:  # an extrapolated state may be one that the real part never has
                if lane.is_extrapolated:
                    states[k] = lane.forget()
                else:
                    failures[:, k] = causes[:, k]
                    active.remove(k)
                continue
            is_late = flips[k] > 0 and period > _MOST_WITH_FLIPS - _PLAIN
            if flips[k] != flips_before[k] or not has_same_switches or is_late:
                lane.forget()
            states[k] = lane.after(
                states[k].copy(), ends[k], _DEPTH_WITH_FLIPS if flips[k] else _DEPTH
            )
            switches[k], flips_before[k] = ended[k], flips[k]
            is_settled = lane.is_settled and has_same_switches
            if flips[k] and (is_settled or period >= _MOST_WITH_FLIPS):
                active.remove(k)
                if not is_settled or lane.is_unstable():
                    caution(NOT_LOCKED)
            elif is_settled:
                active.remove(k)
                if evolution.logic.may_run_away and lane.is_unstable():
                    failures[0, k] = UNSETTLED
    failures[0, active] = UNSETTLED
    run.restart(states, switches, times, failures)
