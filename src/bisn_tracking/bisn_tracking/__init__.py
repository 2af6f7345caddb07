"""Calibration, gravity, orientation and the skeleton."""

__all__: list[str] = []
