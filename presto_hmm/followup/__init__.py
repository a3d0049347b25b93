"""From the windows that pass the gate to sources, each with its phase model. `hunt` directs it."""
