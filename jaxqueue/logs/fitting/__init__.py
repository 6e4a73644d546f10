"""From a `Log` to a model, and the checks that hold the model against the log."""
