"""Compile kernels with numba, cached where it is safe to cache them.

Numba would optimise every helper and turn it into machine code, and then do both again within each
of its callers. That more than doubles the wait on a first run. So here a function that a kernel
calls is only translated, and the kernel that Python calls is optimised as a whole.

This is the one module that relies on parts of numba which it does not document: its dispatcher,
its libraries of code, its passing of arguments, the option `_nrt` and the making of an array. The
tests fail if they change.
"""

import functools
import gc
import inspect
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import llvmlite.binding as llvm
import numba
import numpy as np
from numba.core.cgutils import alloca_once
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, Flags, compile_extra
from numba.core.datamodel import DataModelManager, default_manager
from numba.core.datamodel.models import TupleModel
from numba.core.registry import CPUDispatcher, cpu_target
from numba.core.typed_passes import NopythonRewrites
from numba.core.untyped_passes import InlineClosureLikes
from numba.extending import intrinsic, lower_builtin, type_callable
from numba.types import Any as AnyType
from numba.types import Array, NamedTuple, UniTuple, VarArg, float64, intp, unliteral, void
from numpy.typing import NDArray

from gridbalance_env.support.digests import code_digest
from gridbalance_env.support.files import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "nopython": True,
    "nogil": True,
    "error_model": "numpy",
    # This allows fused multiply-adds and, unlike full fastmath, keeps inf and NaN meaningful.
    "fastmath": {"contract"},
    "_nrt": False,  # no memory manager, as `kernel` explains
    "no_cfunc_wrapper": True,  # no kernel is passed around as a value
}


class _Library(JITCodeLibrary):
    """A kernel's code. Each function is only tidied as it is added, and the whole is optimised."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        # If instructions are combined before these two, some loops take over twice as long.
        passes.add_jump_threading_pass()
        passes.add_simplify_cfg_pass()
        passes.add_instruction_combine_pass()
        passes.run(module, self._codegen._pass_builder())
        for function in module.functions:
            # What unpacks Python's arguments is long, and spends its time in Python's own code.
            if function.name.startswith("_ZN7cpython") and not function.is_declaration:
                function.add_function_attribute("noinline")
                function.add_function_attribute("optnone")


class _WholeTuple(TupleModel):
    """A named tuple as one argument. Numba would take it apart and rebuild it in every call."""

    def get_argument_type(self) -> Any:
        return self.get_value_type()

    def as_argument(self, builder: Any, value: Any) -> Any:
        return value

    from_argument = as_argument


_UNUSED_PASSES = InlineClosureLikes, NopythonRewrites
_MODELS = DataModelManager().chain(default_manager)
_MODELS.register(NamedTuple, _WholeTuple)


class _Compiler(Compiler):
    def define_pipelines(self) -> Any:
        self.state.targetctx.data_model_manager = _MODELS
        if self.state.library is None:
            name = self.state.func_id.func_name
            self.state.library = _Library(self.state.targetctx.codegen(), name)
            self.state.library.enable_object_caching()
        (pipeline,) = super().define_pipelines()
        # No kernel has a closure or an array expression.
        pipeline.passes = [p for p in pipeline.passes if p[0] not in _UNUSED_PASSES]
        pipeline.finalize()
        return [pipeline]


class _Translation(_Library):
    """A function's LLVM code, which is only ever linked into its callers."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def _let_kernels_call(function: Callable[..., Any], source: Function, **options: Any) -> None:
    """Where a kernel calls `function`, it runs `source`. It must give every argument."""

    @functools.cache
    def translated(types: tuple[Any, ...]) -> Any:
        flags = cpu_target.options.parse_as_flags(Flags(), _OPTIONS | options)
        flags.no_compile = flags.no_cpython_wrapper = True
        contexts = cpu_target.typing_context, cpu_target.target_context
        library = _Translation(cpu_target.target_context.codegen(), source.__name__)
        return compile_extra(*contexts, source, types, None, flags, {}, library, _Compiler)

    def signature_for(*types: Any) -> Any:
        return translated(tuple(map(unliteral, types))).signature

    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        code = translated(signature.args)
        context.add_linking_libs([code.library])
        return context.call_internal(builder, code.fndesc, signature, arguments)

    signature_for.pysig = inspect.signature(source)  # type: ignore[attr-defined]
    type_callable(function)(lambda context: signature_for)
    lower_builtin(function, VarArg(AnyType))(call)


def inline_in_kernels(function: Callable[..., Any], source: Callable[..., Any]) -> None:
    """Let kernels call a Python function. They compile `source` for it, as a `kernel`."""
    _let_kernels_call(function, source, forceinline=True)


class _Kernel(CPUDispatcher):
    """Python calls its machine code. Another kernel takes its translation."""

    @property
    def _numba_type_(self) -> Any:
        return self.typingctx.resolve_value_type(self.py_func)

    def compile(self, signature: Any) -> Any:
        """The collector would search the compiler's many young objects again and again."""
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile(signature)
        finally:
            if was_collecting:
                gc.enable()


@functools.cache
def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _compile(function: Function, **options: Any) -> Function:
    """Numba caches the function in a folder that is named after all the code that it can use.

    Numba notices edits to a kernel's own file only. A new folder for new code also catches edits
    to its callees and constants, and lies outside the install, which may be read-only. In place of
    a folder that cannot be written numba would pick one without the digest, so then none is used.
    """
    _let_kernels_call(function, function, **options)
    compiled = _Kernel(function, targetoptions=_OPTIONS | options, pipeline_class=_Compiler)
    folder = cache_folder() / code_digest(function.__module__)
    if _is_writable(folder):
        previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        compiled.enable_caching()
        numba.config.CACHE_DIR = previous
    return compiled


def kernel(function: Function) -> Function:
    """A compiled function. It holds no lock and starts no thread, so it survives `fork`.

    It allocates nothing: its caller gives it the arrays to fill. So it needs no reference counts on
    them. Those are slow to compile, and in an inner loop they cost more than the arithmetic. It
    must not return an array to Python, which would free that once too often.
    """
    return _compile(function, forceinline=True)


def large_kernel(function: Function) -> Function:
    """As `kernel`, but not copied into each caller, which would take long to compile."""
    return _compile(function, forceinline=False)  # left unset, it would be the caller's


def _items(context: Any, builder: Any, kind: Any, value: Any, count: int) -> list[Any]:
    """Pointers to the first items of a one-dimensional array."""
    array = context.make_array(kind)(context, builder, value)
    data = array.data
    step = context.get_constant(intp, 1)
    if not kind.is_contig:
        step = builder.sdiv(
            builder.extract_value(array.strides, 0),
            step.type(kind.dtype.bitwidth // 8),
            flags=["exact"],
        )
    return [builder.gep(data, [builder.mul(step, step.type(n))], True) for n in range(count)]


@intrinsic
def store_all(context: Any, array: Any, values: Any) -> Any:
    """In a kernel, write a tuple of floats to the start of a one-dimensional array.

    A loop over a long tuple is not unrolled, and then finds each item through a table of jumps.
    That took a third of an environment's step.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        for n, place in enumerate(_items(context, builder, array, arguments[0], len(values))):
            item = builder.extract_value(arguments[1], n)
            builder.store(context.cast(builder, item, values.dtype, array.dtype), place)
        return context.get_dummy_value()

    return void(array, values), generate


@intrinsic(prefer_literal=True)
def load_all(context: Any, array: Any, count: Any) -> Any:
    """The reverse of `store_all`, for a constant count."""
    result = UniTuple(array.dtype, count.literal_value)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        places = _items(context, builder, array, arguments[0], len(result))
        return context.make_tuple(builder, result, [builder.load(place) for place in places])

    return result(array, count), generate


@intrinsic(prefer_literal=True)
def stack_table(context: Any, rows: Any, columns: Any) -> Any:
    """In a kernel, an uninitialised table of floats of a constant shape, on the stack.

    The compiler knows that it overlaps no other array, which lets it vectorise loops over it.
    """
    shape = rows.literal_value, columns.literal_value
    kind = Array(float64, 2, "C")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = alloca_once(builder, context.get_data_type(float64), shape[0] * shape[1])
        numbers = [context.get_constant(intp, n) for n in (*shape, 8 * shape[1], 8)]
        table = context.make_array(kind)(context, builder)
        context.populate_array(
            table, data=data, shape=numbers[:2], strides=numbers[2:], itemsize=8, meminfo=None
        )
        return table._getvalue()

    return kind(rows, columns), generate


# Types for the kernels' array arguments. `Annotated[Floats, "rows, width"]` gives the shape.

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
