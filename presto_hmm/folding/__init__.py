"""Hand candidates over to folding programs."""

from .files import FOLD_FILE_PATTERN, fold_command, write_fold_files

__all__ = ["FOLD_FILE_PATTERN", "fold_command", "write_fold_files"]
