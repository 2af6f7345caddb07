"""Running the `bisn` command, and making rigs, in tests."""

import contextlib
import io
import json
import logging
from dataclasses import dataclass
from pathlib import Path

import yaml

from bisn_bringup.cli.main import main

ROOT = Path(__file__).resolve().parents[2]
FIXTURES = ROOT / "tests/fixtures"


@dataclass
class Ran:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


def bisn(*words):
    """Run an offline verb in this process."""
    out, err = io.StringIO(), io.StringIO()
    handler = logging.StreamHandler(err)
    logging.getLogger().addHandler(handler)
    try:
        with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
            status = main([str(word) for word in words])
    except SystemExit as ended:
        status = ended.code
    finally:
        logging.getLogger().removeHandler(handler)
    return Ran(status, out.getvalue(), err.getvalue())


def write_rig(folder, sensors, *, name="test", rate_hz=100, body=None, **more):
    """A rig file. A sensor is a dict, or the name of a human link that carries an IMU."""
    listed = [{"name": sensor, "link": sensor} if isinstance(sensor, str) else sensor for sensor in sensors]
    rig = {"version": 1, "name": name, "rate_hz": rate_hz, "body": body or {"model": "human"}, "sensors": listed}
    path = Path(folder) / "rig.yaml"
    path.write_text(yaml.safe_dump(rig | more, allow_unicode=True), encoding="utf-8")
    return path
