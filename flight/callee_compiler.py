"""A numba pipeline for kernels that only other kernels call. It translates them to LLVM's IR, and stops there.

numba optimises every function together with all that it calls, and makes machine code of the whole. A kernel that lies
eight calls deep is thus compiled eight times, and only the entry point's copy ever runs. Leaving that work to the entry
point gives the same code in a fraction of the time.
"""

import copy
from collections.abc import Callable
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class UnoptimisedLibrary(JITCodeLibrary):
    """IR that is linked into its callers, and never given to the execution engine."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0  # as numba itself answers for a function that Python cannot call


class CalleeCompiler(Compiler):
    def compile_extra(self, func: Callable[..., Any]) -> Any:
        codegen = copy.copy(self.state.targetctx.codegen())
        codegen.set_env = lambda name, environment: None  # that would write into machine code, and there is none
        self.state.library = UnoptimisedLibrary(codegen, func.__qualname__)  # type: ignore[no-untyped-call]
        return super().compile_extra(func)  # type: ignore[no-untyped-call]
