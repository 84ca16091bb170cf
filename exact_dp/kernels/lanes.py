"""A numba type for 16 floats at once, so that kernels are vectorised whatever the table's shape.

Numba's own vectoriser needs inner lengths at compile time, which means compiling again for each
shape of scenario. LLVM splits these vectors into whatever the processor has (AVX-512, AVX2, NEON).
Nothing here checks bounds. The functions can be called from compiled code only.

Each function is a numba *intrinsic*. Numba calls it while compiling, with the types of its
arguments. It returns a signature, written `result_type(argument types)`, and a function `build`.
That one gets the arguments as LLVM values, and emits the instructions through `builder`.

An array is taken as flat, whatever its shape: `at` counts values from its start.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16
_CACHE_LINE_BYTES = 64
_INT = ir.IntType(32)
_BYTES = ir.IntType(8).as_pointer()


class Lanes(types.Type):
    """`LANES` numbers of one type. They support +, - and *; integers wrap around."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    """Tells numba that `Lanes` is held as one LLVM vector."""

    def __init__(self, manager: Any, lanes: Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, LANES))


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """A pointer to the value `at` of `array`, for a call whose arguments begin with those two."""
    array = context.make_array(signature.args[0])(context, builder, args[0])
    return builder.gep(array.data, [args[1]])


@intrinsic
def load(_: Any, array: Any, at: Any) -> Any:
    """The lanes that start `at` values into a contiguous array."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = context.get_value_type(signature.return_type)
        pointer = builder.bitcast(_address(context, builder, signature, args), vector.as_pointer())
        return builder.load(pointer, align=array.dtype.bitwidth // 8, typ=vector)

    return Lanes(array.dtype)(array, types.intp), build


@intrinsic
def load_whole(_: Any, like: Any, array: Any, at: Any) -> Any:
    """As `load` from an array of integers, converted to the float type of the array `like`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = ir.VectorType(context.get_value_type(array.dtype), LANES)
        start = context.make_array(array)(context, builder, args[1]).data
        pointer = builder.bitcast(builder.gep(start, [args[2]]), vector.as_pointer())
        whole = builder.load(pointer, align=1, typ=vector)
        return builder.sitofp(whole, context.get_value_type(signature.return_type))

    return Lanes(like.dtype)(like, array, types.intp), build


@intrinsic
def store(_: Any, array: Any, at: Any, lanes: Any) -> Any:
    """Write lanes of the array's own type."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = _address(context, builder, signature, args)
        pointer = builder.bitcast(address, args[2].type.as_pointer())
        builder.store(args[2], pointer, align=array.dtype.bitwidth // 8)

    return types.void(array, types.intp, Lanes(array.dtype)), build


@intrinsic
def stream(_: Any, array: Any, at: Any, lanes: Any) -> Any:
    """As `store`, but straight to memory. The lanes must start on a cache line.

    Other threads see them once this one has taken a lock, as it does to hand over its work.
    """

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = _address(context, builder, signature, args)
        pointer = builder.bitcast(address, args[2].type.as_pointer())
        written = builder.store(args[2], pointer, align=_CACHE_LINE_BYTES)
        # "Non-temporal" says that the values will not be read soon, and need no place in the cache.
        written.set_metadata("nontemporal", builder.module.add_metadata([_INT(1)]))

    return types.void(array, types.intp, Lanes(array.dtype)), build


@intrinsic
def prefetch(_: Any, array: Any, at: Any) -> Any:
    """Ask for the lanes at `at` to be brought into cache. Any address is safe."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        name = "llvm.prefetch.p0"
        kind = ir.FunctionType(ir.VoidType(), [_BYTES, _INT, _INT, _INT])
        function = builder.module.globals.get(name) or ir.Function(builder.module, kind, name)
        first = builder.bitcast(_address(context, builder, signature, args), _BYTES)
        for_reading = _INT(0)
        into_second_level = _INT(2)
        as_data = _INT(1)
        for offset in range(0, LANES * array.dtype.bitwidth // 8, _CACHE_LINE_BYTES):
            line = builder.gep(first, [_INT(offset)])
            builder.call(function, [line, for_reading, into_second_level, as_data])

    return types.void(array, types.intp), build


@intrinsic
def splat(_: Any, like: Any, value: Any) -> Any:
    """`value` in every lane, in the type of the array `like`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = context.get_value_type(signature.return_type)
        first = builder.insert_element(vector(ir.Undefined), args[1], _INT(0))
        all_from_lane_zero = ir.VectorType(_INT, LANES)([0] * LANES)
        return builder.shuffle_vector(first, first, all_from_lane_zero)

    return Lanes(like.dtype)(like, like.dtype), build


@intrinsic
def if_less(_: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """Lane by lane, `then` if the floats `left < right`, else `otherwise`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", args[0], args[1]), args[2], args[3])

    return then(left, left, then, then), build


@intrinsic
def less_bits(_: Any, left: Any, right: Any) -> Any:
    """A number whose bit n says whether `left < right` in lane n."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<", *args), ir.IntType(LANES))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(left, left), build


@intrinsic
def greatest(_: Any, lanes: Any) -> Any:
    """The greatest of the floats in the lanes."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        best = args[0]
        for distance in (8, 4, 2, 1):
            partners = ir.VectorType(_INT, LANES)([n ^ distance for n in range(LANES)])
            other = builder.shuffle_vector(best, best, partners)
            best = builder.select(builder.fcmp_ordered(">", best, other), best, other)
        return builder.extract_element(best, _INT(0))

    return lanes.dtype(lanes), build


@intrinsic
def total(_: Any, lanes: Any) -> Any:
    """The sum of the floats in the lanes."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        sums = args[0]
        for distance in (8, 4, 2, 1):
            partners = ir.VectorType(_INT, LANES)([n ^ distance for n in range(LANES)])
            sums = builder.fadd(sums, builder.shuffle_vector(sums, sums, partners))
        return builder.extract_element(sums, _INT(0))

    return lanes.dtype(lanes), build


@intrinsic
def quotient(_: Any, left: Any, right: Any) -> Any:
    """One vector of floats divided by another."""
    return left(left, right), lambda context, builder, signature, args: builder.fdiv(*args)


@intrinsic
def lane(_: Any, lanes: Any, number: Any) -> Any:
    """The value in one lane."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.extract_element(*args)

    return lanes.dtype(lanes, types.intp), build


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    """The place of the lowest bit that is set."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        zero_is_undefined = ir.IntType(1)(0)
        return builder.cttz(args[0], zero_is_undefined)  # counts the trailing zeros

    return types.int64(types.int64), build


@intrinsic
def claim(_: Any, counter: Any) -> Any:
    """Atomically add one to `counter[0]`, and return what it held."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        array = context.make_array(counter)(context, builder, args[0])
        return builder.atomic_rmw(
            "add", array.data, context.get_constant(counter.dtype, 1), "monotonic"
        )

    return counter.dtype(counter), build


def _define(symbol: Any, instruction: str) -> None:
    """Let an operator act lane by lane, on two vectors of one type."""

    def same_type(left: Any, right: Any) -> Any:
        is_defined = isinstance(left, Lanes) and left == right
        return left if is_defined else None

    @type_callable(symbol)
    def result_type(_: Any) -> Any:
        return same_type

    @lower_builtin(symbol, Lanes, Lanes)
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if isinstance(signature.return_type.dtype, types.Integer):
            return getattr(builder, instruction)(*args)
        # "contract" lets a product and a sum become one fused instruction.
        return getattr(builder, f"f{instruction}")(*args, flags=["contract"])


_define(operator.add, "add")
_define(operator.sub, "sub")
_define(operator.mul, "mul")
