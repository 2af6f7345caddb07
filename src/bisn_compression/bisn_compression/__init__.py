"""Lossless compression by overhearing, and its decoder node."""

__all__: list[str] = []
