"""The experiments of O'Leary, Dunn & Melatos, repeated with this package."""
