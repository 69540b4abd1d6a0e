"""A numba SIMD type for eight doubles at once, one sample in each lane.

numba does not vectorise short loops over samples well, so the kernels say it outright. LLVM splits
the vector on a CPU with narrower registers. No operation mixes lanes: a sample's result does not
depend on its neighbours.

Kernels address a workspace by *slot*: slot s is the eight doubles from 8 s on.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import binding, ir
from numba import config, types
from numba.extending import intrinsic, models, overload, register_model

from heatrb.common.arrays import Floats


def _targets_avx512() -> bool:
    """Whether numba compiles for AVX-512, by its settings or else by the host's features."""
    if config.CPU_FEATURES is not None:
        return "+avx512f" in config.CPU_FEATURES
    try:
        return bool(config.ENABLE_AVX and binding.get_host_cpu_features().get("avx512f"))
    except RuntimeError:  # LLVM cannot tell on this platform
        return False


LANES = 8
# Whether one register holds all lanes. numba keeps a cache for each set of features.
HAS_WIDE_REGISTERS = _targets_avx512()

Lanes: TypeAlias = Any  # these two exist only inside compiled code
Pointer: TypeAlias = Any

_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(64), LANES)


def workspace(slots: int) -> Floats:
    """A zeroed (slots, LANES) array, aligned so that each slot has a cache line of its own."""
    spare = np.zeros((slots + 1) * LANES)
    skip = -spare.ctypes.data % (8 * LANES) // 8
    return spare[skip : skip + slots * LANES].reshape(slots, LANES)


_LanesType: Any = type("LanesType", (types.Type,), {"__module__": __name__})
LanesType = _LanesType  # numba's disk cache finds the class under this name
_lanes = _LanesType("Lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _DOUBLES))


def _as_lanes(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """Emit a broadcast of a scalar to all lanes. A vector passes through."""
    if kind == _lanes:
        return value
    first = ir.IntType(32)(0)
    scalar = context.cast(builder, value, kind, types.float64)
    single = builder.insert_element(_DOUBLES(ir.Undefined), scalar, first)
    return builder.shuffle_vector(single, single, ir.VectorType(first.type, LANES)(None))


def _lanewise(arity: int, emit: Callable[..., Any]) -> Any:
    """An intrinsic of `arity` vectors or scalars, whose code `emit` writes with an LLVM builder."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_as_lanes(context, builder, *pair) for pair in pairs))

    typers = {
        1: lambda _, a: (_lanes(a), generate),
        2: lambda _, a, b: (_lanes(a, b), generate),
        3: lambda _, a, b, c: (_lanes(a, b, c), generate),
    }
    return intrinsic(typers[arity])


def _llvm(name: str, arity: int) -> Any:
    """A wrapper for the LLVM intrinsic of this name, on vectors."""

    def emit(builder: Any, *values: Any) -> Any:
        kind = ir.FunctionType(_DOUBLES, [_DOUBLES] * arity)
        module, symbol = builder.module, f"llvm.{name}.v{LANES}f64"
        function = module.globals.get(symbol) or ir.Function(module, kind, symbol)
        return builder.call(function, values)

    return _lanewise(arity, emit)


def _comparison(sign: str) -> Any:
    one, zero = _DOUBLES([1.0] * LANES), _DOUBLES(None)
    return _lanewise(2, lambda b, x, y: b.select(b.fcmp_ordered(sign, x, y), one, zero))


def _on_bits(emit: Callable[..., Any]) -> Any:
    """A binary intrinsic that treats the doubles' bits as 64-bit integers."""

    def on_doubles(builder: Any, *values: Any) -> Any:
        integers = (builder.bitcast(value, _INTEGERS) for value in values)
        return builder.bitcast(emit(builder, *integers), _DOUBLES)

    return _lanewise(2, on_doubles)


def _bits(value: int) -> Any:
    return _INTEGERS([value] * LANES)


splat = _lanewise(1, lambda b, x: x)
multiply_add = _llvm("fmuladd", 3)
sqrt = _llvm("sqrt", 1)
absolute = _llvm("fabs", 1)
floor = _llvm("floor", 1)
less = _comparison("<")  # 1.0 where true, else 0.0
less_equal = _comparison("<=")
equal = _comparison("==")
where = _lanewise(3, lambda b, c, x, y: b.select(b.fcmp_unordered("!=", c, _DOUBLES(None)), x, y))
larger = _lanewise(2, lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y))  # y if NaN
# These read the last bits of their second argument as an integer k.
flip_if_odd = _on_bits(lambda b, x, k: b.xor(x, b.shl(k, _bits(63))))
times_two_to = _on_bits(lambda b, x, k: b.add(x, b.shl(k, _bits(52))))


def _define_operator(symbol: Any, instruction: str) -> None:
    operation = _lanewise(2, lambda builder, x, y: getattr(builder, instruction)(x, y))
    overload(symbol, jit_options={"forceinline": True})(
        lambda x, y: (lambda x, y: operation(x, y)) if _lanes in (x, y) else None
    )


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")
minus = _lanewise(1, lambda b, x: b.fneg(x))


def _slot_address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    slot = context.cast(builder, values[1], signature.args[1], types.int64)
    return builder.gep(builder.bitcast(values[0], _DOUBLES.as_pointer()), [slot])


def _type_load(_: Any, work: Any, slot: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_slot_address(context, builder, signature, values), align=8)

    return _lanes(work, slot), generate


def _type_store(_: Any, work: Any, slot: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        lanes = _as_lanes(context, builder, values[2], signature.args[2])
        builder.store(lanes, _slot_address(context, builder, signature, values), align=8)

    return types.none(work, slot, value), generate


def _type_pointer(_: Any, array: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.make_array(array)(context, builder, values[0]).data

    return types.CPointer(array.dtype)(array), generate


def _type_any_lane(_: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        flags = builder.fcmp_unordered("!=", values[0], _DOUBLES(None))
        packed = builder.bitcast(flags, ir.IntType(LANES))
        return builder.icmp_unsigned("!=", packed, packed.type(0))

    return types.boolean(value), generate


load = intrinsic(_type_load)
store = intrinsic(_type_store)
any_lane = intrinsic(_type_any_lane)
pointer = intrinsic(_type_pointer)  # spares inner loops numba's reference counts and index checks
