"""Finding launch files, configuration and message definitions in a checkout, a wheel or a colcon workspace."""

import os
from pathlib import Path

from bisn_core.errors import BisnError


def shared_folder(package: str, name: str) -> Path:
    """The folder `name` (such as config or msg) that `package` installs."""
    above = Path(__file__).resolve().parents
    workspaces = [Path(prefix) for prefix in os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep) if prefix]
    candidates = [prefix / "share" / package / name for prefix in (*above, *workspaces)]
    if len(above) > 3 and (above[2] / package / "package.xml").is_file():
        candidates[:0] = [above[2] / package / name, above[3] / name]
    for folder in candidates:
        if folder.is_dir():
            return folder
    raise BisnError(f"the {name} folder of {package} is not installed; install BISN again, or source its workspace")
