"""Spares the pieces of a kernel the work that only the whole kernel needs.

Numba optimises every function and turns it into machine code, and then does both again inside each
caller. That is over half of the time to compile. This reaches into Numba, so where a release lacks
the names that it needs, the usual compiler is used.
"""

from typing import Any

import llvmlite.binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_NEEDED = ("_optimize_final_module", "_finalize_final_module", "_get_module_for_linking")


class _LinkedOnly(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        """Numba writes to each function's environment, so those variables alone are made real."""
        whole: Any = self._final_module  # type: ignore[has-type]
        variables = (str(own) for own in whole.global_variables if "NumbaEnv" in own.name)
        self._final_module = llvm.parse_assembly("\n".join(variables))
        self._final_module.name, self._final_module.triple = whole.name, whole.triple
        self._final_module.data_layout = whole.data_layout
        super()._finalize_final_module()
        self._loaded, self._final_module = self._final_module, whole


class _InnerCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _LinkedOnly(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


INNER_COMPILER = _InnerCompiler if all(hasattr(JITCodeLibrary, n) for n in _NEEDED) else Compiler
