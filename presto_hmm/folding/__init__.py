"""Hand candidates over to folding programs."""

from .files import fold_command, fold_files, write_fold_files

__all__ = ["fold_command", "fold_files", "write_fold_files"]
