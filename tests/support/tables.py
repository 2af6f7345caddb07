"""Small recordings with known readings, as text."""

import numpy as np

from bisn_core.units import G

HEADER = ["time", "hip.ax", "hip.ay", "hip.az", "hip.gx", "hip.gy", "hip.gz"]


def rocking(time_s, amplitude_rad=0.6):
    """(rows, 6): what a sensor reads that rocks about its x axis, once in two seconds."""
    angle, rate = amplitude_rad * np.sin(np.pi * time_s), amplitude_rad * np.pi * np.cos(np.pi * time_s)
    zero = np.zeros_like(angle)
    return np.column_stack([zero, G * np.sin(angle), G * np.cos(angle), rate, zero, zero])


def rocking_turns(time_s, amplitude_rad=0.6):
    """(rows, 4): its orientation, wxyz."""
    half = amplitude_rad * np.sin(np.pi * time_s) / 2
    return np.column_stack([np.cos(half), np.sin(half), 0 * half, 0 * half])


def table_text(header, *columns, separator=","):
    """Each of `columns` is one column, or several side by side."""
    parts = [np.asarray(column).reshape(len(column), -1).tolist() for column in columns]
    rows = [[_text(cell) for part in row for cell in part] for row in zip(*parts, strict=True)]
    return "".join(separator.join(row) + "\n" for row in ([header] if header else []) + rows)


def _text(cell):
    return f"{cell:.12g}".replace("nan", "") if isinstance(cell, float) else str(cell)


def write_table(path, header, *columns, above="", separator=","):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(above + table_text(header, *columns, separator=separator), encoding="utf-8")
    return path
