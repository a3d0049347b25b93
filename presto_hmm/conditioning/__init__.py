"""Turn a raw series into a spectrum whose noise is white, of unit power and free of artefacts."""

from .pipeline import condition, recondition

__all__ = ["condition", "recondition"]
