"""Small linear systems in modal form, and their reduction by balanced residualisation."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.linalg

from heatrb.common.arrays import Floats

Complex: TypeAlias = np.ndarray[Any, np.dtype[np.complex128]]

_FAINT = 1e-9  # of the largest Hankel singular value; less is round-off


class Modal(NamedTuple):
    """The system dz/dt = rates z + B u, y = Re(C z) + D u. Complex rates come in pairs."""

    rates: Complex  # (modes,)
    b: Complex  # (modes, inputs)
    c: Complex  # (outputs, modes)
    d: Floats  # (outputs, inputs)
    impulse: Floats | float = 0.0  # times du/dt, which no state space holds

    @staticmethod
    def of(a: Floats, b: Floats, c: Floats, d: Floats) -> "Modal":
        rates, vectors = scipy.linalg.eig(a) if len(a) else (np.zeros(0), a)
        vectors = vectors.astype(complex)
        return Modal(rates.astype(complex), np.linalg.solve(vectors, b), c @ vectors, d)

    @property
    def size(self) -> int:
        return len(self.rates)

    def steps(self, times: Floats) -> Floats:
        """The responses to unit steps, as (times, outputs, inputs)."""
        risen = np.expm1(np.outer(times, self.rates)) / self.rates
        return np.asarray((self.c @ (risen[..., None] * self.b)).real + self.d)

    def at(self, shift: float) -> Floats:
        """The transfer function at a real s."""
        return np.asarray(
            (self.c / (shift - self.rates) @ self.b).real + self.d + shift * self.impulse
        )

    def scaled(self, inputs: Floats, outputs: Floats) -> "Modal":
        """The system with its columns and its rows multiplied by these."""
        rows = outputs[:, None]
        return Modal(self.rates, self.b * inputs, rows * self.c, rows * self.d * inputs)

    def real(self) -> tuple[Floats, Floats, Floats, Floats]:
        """A, B, C and D, with a block of two rows for each complex pair.

        Each state is scaled so that its steady value is about that of the inputs.
        """
        blocks, b, c = [np.zeros((0, 0))], [self.b[:0].real], [self.c[:, :0].real]
        for k in sorted(np.flatnonzero(self.rates.imag >= 0), key=lambda k: abs(self.rates[k])):
            rate, largest = self.rates[k], self.b[k, np.abs(self.b[k]).argmax()]
            scale = -rate / largest if largest else 1.0
            drive, reading = scale * self.b[k], self.c[:, k] / scale
            if rate.imag:
                blocks.append(np.array([[rate.real, -rate.imag], [rate.imag, rate.real]]))
                b.append(np.array([drive.real, drive.imag]))
                c.append(2 * np.column_stack([reading.real, -reading.imag]))
            else:
                blocks.append(np.array([[rate.real]]))
                b.append(drive.real[None])
                c.append(reading.real[:, None])
        return (
            scipy.linalg.block_diag(*blocks)[: self.size, : self.size],
            np.vstack(b),
            np.hstack(c),
            self.d,
        )


class Balanced:
    """A stable system in coordinates that are ordered by their Hankel singular values."""

    def __init__(self, whole: Modal) -> None:
        a, b, c, self._d = whole.real()
        right, left = (
            _root(scipy.linalg.solve_continuous_lyapunov(own, -forcing @ forcing.T))
            for own, forcing in ((a, b), (a.T, c.T))
        )
        u, values, vt = np.linalg.svd(left.T @ right)
        kept = values > _FAINT * values.max(initial=0)
        self._to = (left @ u[:, kept] / np.sqrt(values[kept])).T
        self._from = right @ vt[kept].T / np.sqrt(values[kept])
        self._inverse, self._b, self._c, self.size = np.linalg.inv(a), b, c, int(kept.sum())

    def residualised(self, size: int) -> Modal:
        """The system with so many states, which keeps the steady state (Liu and Anderson, 1989).

        That is the truncation of the reciprocal system, in which s is replaced by 1 / s.
        """
        to, back, inverse = self._to[:size], self._from[:, :size], self._inverse
        a = np.linalg.inv(to @ inverse @ back)
        b, c = a @ to @ inverse @ self._b, self._c @ inverse @ back @ a
        steady = self._d - self._c @ inverse @ self._b
        return Modal.of(a, b, c, steady + c @ np.linalg.solve(a, b))


def _root(gramian: Floats) -> Floats:
    scales = np.sqrt(np.abs(np.diag(gramian))) + 1e-150
    values, vectors = np.linalg.eigh(gramian / np.outer(scales, scales))
    return np.asarray(scales[:, None] * vectors * np.sqrt(values.clip(0)))
