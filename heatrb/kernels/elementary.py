"""Sine, cosine and exponential on lanes, accurate to a few units in the last place.

Each reduces its argument to a short interval and sums a Taylor series there. Past the limits below
the reduction loses digits or overflows, and the caller turns to the C library.
"""

import math

from heatrb.kernels.compiling import inlined
from heatrb.kernels.lanes import Lanes, flip_if_odd, multiply_add, splat, times_two_to

TRIGONOMETRIC_LIMIT = 1e5
EXPONENTIAL_LIMIT = 700.0

# Adding this rounds to an integer, and leaves that integer in the last bits.
_ROUNDER = 1.5 * 2.0**52


def _split(value: float, remainder: float) -> tuple[float, float]:
    """Split value + remainder into a 32-bit head, whose small multiples are exact, and a tail."""
    head = round(value * 2.0**30) / 2.0**30
    return head, value - head + remainder


_PI_HEAD, _PI_TAIL = _split(math.pi, 1.2246467991473532e-16)
_LN2_HEAD, _LN2_TAIL = _split(math.log(2), 2.3190468138462996e-17)
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(10))
_EXPONENTIAL = tuple(1 / math.factorial(k) for k in range(14))


@inlined
def _series(x: Lanes, coefficients: tuple[float, ...]) -> Lanes:
    """Horner's rule on the even and odd terms apart, which halves the chain of dependencies."""
    square = x * x
    last = len(coefficients) - 1
    odd, even = splat(coefficients[last]), splat(coefficients[last - 1])
    for k in range(last - 2, 0, -2):
        odd = multiply_add(odd, square, coefficients[k])
        even = multiply_add(even, square, coefficients[k - 1])
    return multiply_add(odd, x, even)


@inlined
def _shifted_sine(x: Lanes, half_turns: Lanes, parity: Lanes) -> Lanes:
    """sin(x - half_turns * pi), negated where `parity` is odd."""
    rest = multiply_add(half_turns, -_PI_TAIL, multiply_add(half_turns, -_PI_HEAD, x))
    return flip_if_odd(rest * _series(rest * rest, _SINE), parity)


@inlined
def sine(x: Lanes) -> Lanes:
    rounded = multiply_add(x, 1 / math.pi, _ROUNDER)
    return _shifted_sine(x, rounded - _ROUNDER, rounded)


@inlined
def cosine(x: Lanes) -> Lanes:
    rounded = multiply_add(x, 1 / math.pi, 0.5) + _ROUNDER
    return _shifted_sine(x, (rounded - _ROUNDER) - 0.5, rounded)


@inlined
def exponential(x: Lanes) -> Lanes:
    rounded = multiply_add(x, 1 / math.log(2), _ROUNDER)
    power = rounded - _ROUNDER
    rest = multiply_add(power, -_LN2_TAIL, multiply_add(power, -_LN2_HEAD, x))
    return times_two_to(_series(rest, _EXPONENTIAL), rounded)
