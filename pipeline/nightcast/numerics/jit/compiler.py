"""Turns modules of kernels into object code. Runs as a process: FOLDER MODULE..."""

import gc
import os
import sys
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core.codegen import JITCodeLibrary, JITCPUCodegen
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.typing.npydecl import NumpyRulesArrayOperator, NumpyRulesInplaceArrayOperator
from numba.extending import register_jitable

from nightcast.numerics.jit.cache import store, target_machine
from nightcast.numerics.jit.calling import ROUTINES, Kernel
from nightcast.numerics.jit.lowering import register_primitives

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


def main(folder: str, *names: str) -> None:
    gc.disable()
    _skip_numbas_back_end()
    modules = [import_module(name) for name in names]
    register_primitives()
    for function in ROUTINES:
        register_jitable(**OPTIONS)(function)
    for module in modules:
        store(Path(folder), module.__name__, object_code(module))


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


def object_code(module: ModuleType) -> bytes:
    libraries, entries = [], {}
    for name, kernel in vars(module).items():
        if isinstance(kernel, Kernel) and kernel.function.__module__ == module.__name__:
            signature = numba.void(*map(numba_type, kernel.parameters))
            compiled = numba.njit(signature, **OPTIONS)(kernel.function).overloads[signature.args]
            entries[compiled.fndesc.llvm_func_name] = name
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
    # The hot loops are short and already on vectors: unrolling them only adds set-up.
    tuning.loop_unrolling = tuning.loop_vectorization = tuning.loop_interleaving = False
    builder = llvm.create_pass_builder(machine, tuning)
    builder.getModulePassManager().run(linked, builder)
    for function in linked.functions:
        if function.is_declaration and function.name.startswith(("NRT_", "numba_", "Py", "_")):
            raise RuntimeError(f"{module.__name__} needs {function.name} from numba's runtime")
    return bytes(machine.emit_object(linked))


def numba_type(parameter: Any) -> Any:
    if parameter is int:
        return numba.int64
    if parameter is float:
        return numba.float64
    if isinstance(parameter, type):
        fields = [numba_type(field) for field in parameter.__annotations__.values()]
        return numba.types.BaseTuple.from_types(fields, parameter)
    dtype, dimensions = parameter.__metadata__
    return numba.types.Array(getattr(numba, dtype), dimensions, "C")


if __name__ == "__main__":
    main(*sys.argv[1:])
    os._exit(0)  # freeing numba's objects one by one takes seconds
