"""Offline tracking that also uses later samples."""

from bisn_tracking.tracker import smooth

__all__ = ["smooth"]
