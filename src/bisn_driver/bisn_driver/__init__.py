"""The sink: serial framings, medium access, clocks and radio power."""

__all__: list[str] = []
