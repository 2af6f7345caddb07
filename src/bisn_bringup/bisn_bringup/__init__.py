"""The bisn command, the browser viewer, launch files and configuration."""

__all__: list[str] = []
