"""What can be proved about a model and a measure before any path is run."""
