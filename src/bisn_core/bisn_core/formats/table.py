"""BISN's own CSV: `time,hip.ax,hip.ay,...`, in SI units unless a header cell names another."""

import csv
import itertools
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bisn_core.errors import BisnError
from bisn_core.files import StrPath
from bisn_core.recording import Recording
from bisn_core.rig import Rig
from bisn_core.sensor import Sensor
from bisn_core.units import CHANNELS, COLUMNS, UNITS

BLOCK_ROWS = 2000
_CELL = re.compile(r"'?(.+)\.([agm][xyz])(?: \[(.+)\])?")


def table_blocks(path: StrPath, rig: Rig | None) -> Iterator[Recording]:
    try:
        with Path(path).open(encoding="utf-8-sig", newline="") as file:
            header = next(csv.reader(file), [])
            found = {(m[1], COLUMNS.index(m[2])): (i, m[3]) for i, c in enumerate(header) if (m := _CELL.fullmatch(c))}
            if "time" not in header or not found:
                raise BisnError(f"{path}, line 1: expected a header such as time,hip.ax,hip.ay,hip.az")
            names = rig.sensor_names if rig else tuple(dict.fromkeys(name for name, _ in found))
            sensors = rig.sensors if rig else [Sensor(name=name, link=name) for name in names]
            sources, targets, scales = [], [], []
            for s, sensor in enumerate(sensors):
                for column in sensor.columns if rig else [c for name, c in found if name == sensor.name]:
                    if (sensor.name, column) not in found:
                        raise BisnError(f"{path}: has no column {sensor.name}.{COLUMNS[column]}, which the rig needs")
                    source, unit = found[sensor.name, column]
                    units: dict[object, float] = {
                        None: 1.0,
                        "count": sensor.si_per_count[column],
                    }
                    units.update(UNITS[CHANNELS[column // 3]].items())
                    if unit not in units:
                        raise BisnError(f"{path}, line 1: unknown unit in '{header[source]}'")
                    sources.append(source)
                    targets.append(9 * s + column)
                    scales.append(units[unit])
            while lines := list(itertools.islice(file, BLOCK_ROWS)):
                table = np.loadtxt([re.sub(r",(?=,|\s*$)", ",nan", line) for line in lines], delimiter=",", ndmin=2)
                values = np.full((len(table), 9 * len(names)), np.nan)
                values[:, targets] = table[:, sources] * scales
                time_ns = np.rint(table[:, header.index("time")] * 1e9).astype(np.int64)
                yield Recording(names, time_ns, values.reshape(len(table), -1, 9))
    except OSError as error:
        raise BisnError(f"{path}: cannot be read: {error.strerror}") from error
    except (ValueError, csv.Error) as error:
        raise BisnError(f"{path}: {error}") from error
