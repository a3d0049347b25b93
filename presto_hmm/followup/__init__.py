"""From a window to leads."""
