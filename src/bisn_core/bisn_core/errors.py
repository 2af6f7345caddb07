"""The one error family."""


class BisnError(Exception):
    """Bad input. The message names the file, the place and the cause, and is shown to the user as it is."""
