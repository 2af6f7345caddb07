"""Postures from the tilt of a few links (Farella et al., 2006), and falls. `monitor` is the whole story."""
