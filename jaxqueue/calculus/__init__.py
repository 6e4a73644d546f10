"""Calculus on JAX programs: truncated power series, and where a program is not smooth. Knows no queues."""
