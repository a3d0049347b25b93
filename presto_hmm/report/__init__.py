"""NAME_report.html: one page, whole in itself, on which people judge and label the sources."""

from .page import write_report
from .panels import Curve, Image, Panel, Profiles

__all__ = ["Curve", "Image", "Panel", "Profiles", "write_report"]
