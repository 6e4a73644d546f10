"""Weak derivatives along a path, by phantoms."""
