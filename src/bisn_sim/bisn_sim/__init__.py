"""Simulated motion, sensors, nodes and radio behind a pty. network.py tells the story."""

__all__: list[str] = []
