"""NAME_report.html: one page, whole in itself, on which people judge and label the sources."""

from .page import write_report

__all__ = ["write_report"]
