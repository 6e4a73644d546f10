"""The page that `jaxqueue analyze --report` writes. It belongs to the command, and has no public Python names."""
