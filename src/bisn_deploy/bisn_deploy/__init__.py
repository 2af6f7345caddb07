"""Plans where accelerometers go on a link."""

__all__: list[str] = []
