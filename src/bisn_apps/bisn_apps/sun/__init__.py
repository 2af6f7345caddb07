"""Sun exposure by body site."""
