"""Reflected Brownian motion, in one dimension and in an orthant."""
