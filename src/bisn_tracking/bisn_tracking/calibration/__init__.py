"""Calibration: `stored` is what is kept and how it is applied, and `fit` finds it in a recording."""

from bisn_tracking.calibration.stored import Calibration

__all__ = ["Calibration"]
