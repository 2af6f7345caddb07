"""The sink: serial framings, medium access, clocks and radio power. sink.py tells the story."""

__all__: list[str] = []
