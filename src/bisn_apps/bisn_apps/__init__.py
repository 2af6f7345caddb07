"""The exercise coach, the flight game and sun exposure."""

__all__: list[str] = []
