"""From episodes to a model, its uncertainty, and the checks of its assumptions."""
