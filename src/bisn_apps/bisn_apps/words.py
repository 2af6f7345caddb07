"""Names from files, as they are shown and spoken."""

from collections.abc import Sequence


def in_words(name: str) -> str:
    """`l_knee_flexion` gives `left knee flexion`."""
    side = {"l_": "left ", "r_": "right "}.get(name[:2], "")
    return side + (name[2:] if side else name).replace("_", " ")


def listed(names: Sequence[str]) -> str:
    """`pelvis, left thigh and right thigh`."""
    *others, last = map(in_words, names)
    return f"{', '.join(others)} and {last}" if others else last
