"""The response of a large linear system to its inputs, by multipoint moment matching."""

from collections.abc import Iterator

import numpy as np
import scipy.linalg

from heatrb.common.arrays import Floats
from heatrb.common.errors import ComputationError
from heatrb.model.reducible import Linearised
from heatrb.reduction.state_space import Modal

_NEW = 1e-9  # a vector that keeps less of its length lies in the basis already
_DECADES = 7  # of time constants, from the slowest; quicker modes follow the inputs at once
_RUNS_AWAY = (
    "the case has no stable steady state at this point, so no export of it would be stable. Add "
    "cooling, or choose another point with --at."
)


class Responses:
    """A growing basis of the solutions of (K + s M) x = b, with the border's unknowns in front."""

    def __init__(self, system: Linearised, end: float) -> None:
        self._border = system.border
        self.basis: Floats = np.zeros((len(system.border), system.loads.shape[1]))
        self.basis[np.arange(len(system.border)), system.border] = 1
        self.slowest = end
        self.add(system, 1e-6 / end)  # next to the steady state, which shows the slowest mode
        rates = np.abs(self.modal(system).rates)
        self.slowest = float(1 / rates.min()) if len(rates) else end

    @property
    def times(self) -> Floats:
        """Times at which to compare step responses."""
        return self.slowest * np.logspace(2 - _DECADES, 1, 20 * _DECADES)

    def shifts(self) -> Iterator[Floats]:
        """Rounds of shifts, of which each halves the gaps that the earlier ones leave."""
        for offset in (0, 0.5, 0.25, 0.75, 0.125, 0.625):
            yield 10 ** (np.arange(_DECADES) + offset - 0.5) / self.slowest

    def add(self, system: Linearised, shift: float) -> Floats:
        """Extend the basis by two moments at a shift, and return the true transfer function."""
        with system.solver(shift) as solve:
            first = solve(system.loads - shift * system.rate_loads)
            if not np.isfinite(first).all():
                raise ComputationError(_RUNS_AWAY)
            second = solve(system.stored(first))
        for vector in np.vstack([first, second]):
            vector[self._border] = 0
            length = np.linalg.norm(vector)
            for _ in range(2):
                vector -= self.basis @ vector @ self.basis
            if (left := np.linalg.norm(vector)) > _NEW * length:
                self.basis = np.vstack([self.basis, vector / left])
        values, rates = system.read(first)
        return np.asarray(values + shift * rates + system.direct)

    def modal(self, system: Linearised) -> Modal:
        """The Galerkin projection of a system on the basis, in modal form."""
        basis = self.basis
        stiffness, mass = (basis @ own(basis).T for own in (system.conducted, system.stored))
        try:
            factor = scipy.linalg.lu_factor(stiffness)
            constants, vectors = scipy.linalg.eig(scipy.linalg.lu_solve(factor, mass))
        except (ValueError, np.linalg.LinAlgError):
            raise ComputationError(_RUNS_AWAY) from None
        # Unknowns that store nothing share the time constant 0, whose vectors are ill defined.
        is_slow = np.abs(constants) > 10.0 ** -(_DECADES + 1) * np.abs(constants).max(initial=0)
        if (constants.real[is_slow] <= 0).any():
            raise ComputationError(_RUNS_AWAY)
        steady, lagged = (
            scipy.linalg.lu_solve(factor, basis @ own.T)
            for own in (system.loads, system.rate_loads)
        )
        shares, constants = np.linalg.pinv(vectors, rcond=1e-13)[is_slow], constants[is_slow]
        (values, rates), vectors = system.read(basis), vectors[:, is_slow]
        b = shares @ steady + shares @ lagged / constants[:, None]
        c = (values @ vectors - rates @ vectors / constants) / constants
        d = system.direct + values @ steady - (c * constants @ b).real
        impulse = -(rates @ vectors / constants @ shares @ lagged).real
        return Modal(-1 / constants, b.astype(complex), c.astype(complex), d, impulse)
