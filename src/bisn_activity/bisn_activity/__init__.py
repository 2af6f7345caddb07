"""Posture, falls, actions, coverage and on-body location."""

__all__: list[str] = []
