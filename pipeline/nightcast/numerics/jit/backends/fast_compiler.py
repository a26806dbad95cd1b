"""The fast route's compiler: kernels to object code, through the internals of a known numba."""

import gc
from collections.abc import Callable
from functools import cache
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core.codegen import JITCodeLibrary, JITCPUCodegen
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.typing.npydecl import NumpyRulesArrayOperator, NumpyRulesInplaceArrayOperator

from nightcast.numerics.jit.backends import lowering
from nightcast.numerics.jit.backends.object_code import target_machine

UNNEEDED_PASSES = {
    "inline_closure_likes",
    "inline_inlinables",
    "inline_overloads",
    "nopython_rewrites",
    "find_literally",
    "LiteralPropagation",
    "literal_unroll",
    "annotate_types",
}


class LeanPipeline(CompilerBase):
    """numba's passes, less those for closures, array expressions and inlining."""

    def define_pipelines(self) -> list[Any]:
        pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [p for p in pipeline.passes if p[0].name() not in UNNEEDED_PASSES]
        pipeline.finalize()
        return [pipeline]


OPTIONS: dict[str, Any] = {
    "pipeline_class": LeanPipeline,
    "_nrt": False,  # without numba's runtime, the code needs only the C library
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}


@cache
def _set_up() -> None:
    gc.disable()
    _skip_numbas_back_end()
    lowering.register_primitives()
    lowering.register_buffers()


def _skip_numbas_back_end() -> None:
    """numba would link, optimise and emit each routine anew inside every caller. Once will do."""
    library: Any = JITCodeLibrary
    engine: Any = JITCPUCodegen
    library._optimize_functions = engine.set_env = lambda *_: None
    # Every sum of two floats would otherwise be tried as a sum of two arrays.
    operators: Any
    for operators in (NumpyRulesArrayOperator, NumpyRulesInplaceArrayOperator):
        operators.generic = lambda *_: None
    library.finalize = lambda self: setattr(self, "_finalized", True)


def _is_numbas(name: str) -> bool:
    """Windows' own C library calls hypot `_hypot`."""
    return name.startswith(("NRT_", "numba_", "Py", "_")) and name not in ("_hypot", "_hypotf")


def build(kernels: list[Callable[..., None]]) -> bytes:
    _set_up()
    lowering.register_new_routines(OPTIONS)
    libraries, entries = [], {}
    for kernel in kernels:
        signature = lowering.signature_of(kernel)
        compiled = numba.njit(signature, **OPTIONS)(kernel).overloads[signature.args]
        entries[compiled.fndesc.llvm_func_name] = kernel.__name__
        libraries.append(compiled.library)
    linked = llvm.parse_assembly("")
    for library in libraries:
        linked.link_in(library._final_module, preserve=True)
        for callee in library._linking_libraries:
            if callee not in libraries:
                libraries.append(callee)
    for function in linked.functions:
        if function.name in entries:
            function.name = entries[function.name]
        elif not function.is_declaration:
            function.linkage = "internal"
    for variable in linked.global_variables:
        if not variable.is_declaration:
            variable.linkage = "internal"

    machine = target_machine()
    tuning = llvm.create_pipeline_tuning_options(speed_level=2)
    # Most hot loops are short and already on vectors: unrolling them only adds set-up.
    is_long = kernels[0].__globals__.get("LONG_LOOPS", False)
    tuning.loop_unrolling = tuning.loop_vectorization = tuning.loop_interleaving = is_long
    builder = llvm.create_pass_builder(machine, tuning)
    builder.getModulePassManager().run(linked, builder)
    for function in linked.functions:
        if function.is_declaration and _is_numbas(function.name):
            raise RuntimeError(f"a kernel needs {function.name} from numba's runtime")
    return bytes(machine.emit_object(linked))
