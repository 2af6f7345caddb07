"""The home exercise coach."""
