"""The exercise coach, the flight game and sun exposure: three small examples of building on BISN.

Each is one streaming object that knows no ROS, a module that draws it as shapes, and a node in `ros/`.

- `Coach(rig, load_programme(...)).update(poses)` gives the repetitions that ended. See coach/judge.py.
- `Game(rig).update(poses)` moves the player and the balls. See game/world.py.
- `Dosimeter(skin_type).update(time_s, uv_index)` adds up the dose at each site. See sun/dose.py.
"""

from typing import TYPE_CHECKING

from bisn_core.exports import on_first_use

if TYPE_CHECKING:
    from bisn_apps.coach.judge import Coach
    from bisn_apps.coach.programme import load_programme
    from bisn_apps.game.world import Game
    from bisn_apps.sun.dose import Dosimeter

__all__ = ["Coach", "Dosimeter", "Game", "load_programme"]

__getattr__ = on_first_use(
    __name__,
    {"Coach": "coach.judge", "Dosimeter": "sun.dose", "Game": "game.world", "load_programme": "coach.programme"},
)
