"""What `lanes` would take from `numba.core.cgutils`, which is internal, built on llvmlite instead."""

from typing import Any

from llvmlite import ir


def get_or_insert_function(module: Any, kind: Any, name: str) -> Any:
    """The function of this name in an LLVM module, which is declared if it is not there yet."""
    return module.globals[name] if name in module.globals else ir.Function(module, kind, name)
