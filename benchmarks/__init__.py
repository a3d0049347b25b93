"""Monte Carlos and timings. Run each as a module, from the top of the repository."""

from pathlib import Path

RESULTS = Path(__file__).parent / "results"
