"""Ways to make numba compile sooner, or make faster code, which lean on its private parts.

With plain `njit`, compiling takes twice as long and the analysis runs 1.6 times slower. No result depends on any of
this, and each shortcut is left out where numba's private parts differ.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

import numba
from llvmlite import binding
from numba.core.compiler import Compiler


@cache
def known_options(**options: bool) -> dict[str, Any]:
    """Return those of these undocumented options that numba has. It would refuse any other at a kernel's first call."""
    try:
        probe: Any = numba.njit(lambda: None)
        return {name: value for name, value in options.items() if hasattr(probe.targetdescr.options, name)}
    except AttributeError:
        return {}


class KernelCompiler(Compiler):
    """Compiles a kernel, and skips work that would not make it faster."""

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        with suppress(AttributeError):
            library = self.state.targetctx.codegen().create_library(function.__qualname__)
            self.patch(library)
            self.state.library = library
        return super().compile_extra(function)

    def patch(self, library: Any) -> None:
        """Leave unoptimised the wrapper that unpacks Python's arguments. It is long, and runs only once a call."""
        add_module = library.add_ir_module

        def add_with_plain_wrapper(module: Any) -> None:
            if module.name == "wrapper":
                for function in module.functions:
                    if not function.is_declaration:
                        function.attributes.add("noinline")
                        function.attributes.add("optnone")
            add_module(module)

        library.enable_object_caching()
        library.add_ir_module = add_with_plain_wrapper


class InterleavingCompiler(KernelCompiler):
    """Compiles a kernel whose vectorised loops each work on four vectors at once.

    LLVM does that by itself only for short loops. In a long polynomial each multiply then waits for the one before.
    Interleaving makes the default analysis and synthesis 1.2 times faster.
    """

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        # The option holds for the whole process, but numba compiles one function at a time.
        binding.set_option("additive", "-force-vector-interleave=4")
        try:
            return super().compile_extra(function)
        finally:
            binding.set_option("additive", "-force-vector-interleave=0")


class InliningCompiler(KernelCompiler):
    """Compiles a function only as far as LLVM's intermediate code, for kernels to inline."""

    def patch(self, library: Any) -> None:
        """Skip optimising the function and making its machine code, since each kernel that inlines it does both."""
        finalize, module = library._finalize_final_module, library._final_module

        def finalize_without_machine_code() -> None:
            intact = module.clone()
            for function in module.functions:
                if not function.is_declaration:
                    function.linkage = "available_externally"  # LLVM makes no machine code for this linkage
            finalize()
            library._final_module = intact  # kernels link against this copy

        library._optimize_final_module = lambda: None
        library._finalize_final_module = finalize_without_machine_code


def compile_once_for_all_integers(dispatcher: Any) -> None:
    """Stop numba from compiling a function once for an argument that is the literal 0, and again for any integer."""
    with suppress(AttributeError):
        resolve, general_type = dispatcher.get_call_template, numba.types.unliteral

        def resolve_for_general_types(argument_types: Any, keyword_types: Any) -> Any:
            return resolve(tuple(map(general_type, argument_types)), keyword_types)

        dispatcher.get_call_template = resolve_for_general_types
