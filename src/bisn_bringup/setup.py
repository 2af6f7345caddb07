"""For colcon. The package is described in setup.cfg; this adds the repository's launch/ and config/."""

from pathlib import Path

from setuptools import setup

shared = [*Path("launch").glob("*.launch.py"), *Path("config").glob("*/*.*")]
setup(
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/bisn_bringup"]),
        ("share/bisn_bringup", ["package.xml"]),
        ("bin", ["bin/bisn"]),
        *((f"share/bisn_bringup/{path.parent}", [str(path)]) for path in shared),
    ]
)
