"""The four-screen flight game."""
