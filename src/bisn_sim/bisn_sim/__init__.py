"""Simulated motion, sensors, nodes and radio behind a pty."""

__all__: list[str] = []
