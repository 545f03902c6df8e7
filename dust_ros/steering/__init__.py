"""From a model and a task to gains and a plan."""
