"""The erythemal dose at each site of the body, from one UV sensor anywhere on it.

The reading over its own site's share is the ambient index, and that times another site's share is what falls there.
"""

import math
from dataclasses import dataclass

from bisn_apps.sun.sites import AMBIENT, SHARES, site_named
from bisn_core.errors import BisnError

W_M2_PER_INDEX = 0.025  # CIE S 017, "global UV index"
MAX_INDEX = 50.0
MAX_GAP_S = 3 * 3600.0  # between readings; a longer gap adds no dose

# The minimal erythemal dose of Fitzpatrick's types I to VI, after Bentham Instruments' guide "Erythemal dose and skin
# exposure to UV".
BURN_DOSES_J_M2 = {1: 200.0, 2: 250.0, 3: 300.0, 4: 450.0, 5: 600.0, 6: 1000.0}


@dataclass(frozen=True)
class SiteDose:
    dose_j_m2: float  # under the sunscreen
    burn_share: float  # of the minimal erythemal dose
    left_s: float  # at the present index: 0 once burnt, and infinite in the dark


class Dosimeter:
    """`skin_type` is Fitzpatrick's, 1 to 6. `place` is where the sensor is worn, and may change between readings."""

    def __init__(self, skin_type: int, *, spf: float = 1.0, place: str = AMBIENT) -> None:
        if skin_type not in BURN_DOSES_J_M2:
            raise BisnError(f"skin type {skin_type}: expected 1 (always burns) to 6 (never burns)")
        if not 1 <= spf <= 100:
            raise BisnError(f"sun protection factor {spf:g}: expected 1 (no sunscreen) to 100")
        self.burn_dose_j_m2, self.spf, self.place = BURN_DOSES_J_M2[skin_type], spf, place
        self._share()
        self.reset()

    def reset(self) -> None:
        self.ambient_index = 0.0
        self.unmeasured_s = 0.0  # in gaps that were too long to bridge
        self._ambient_j_m2 = 0.0
        self._time_s: float | None = None

    def update(self, time_s: float, uv_index: float) -> None:
        """Take a reading. The index runs straight from the last one to this; a step back in time adds nothing."""
        if not (0 <= uv_index <= MAX_INDEX and math.isfinite(time_s)):
            raise BisnError(f"a UV index runs from 0 to {MAX_INDEX:g}, and {uv_index:g} at {time_s:g} s does not fit")
        ambient_index = uv_index / self._share()
        step_s = 0.0 if self._time_s is None else max(time_s - self._time_s, 0.0)
        if step_s > MAX_GAP_S:
            self.unmeasured_s += step_s
        else:
            self._ambient_j_m2 += step_s * W_M2_PER_INDEX * (self.ambient_index + ambient_index) / 2
        self._time_s, self.ambient_index = time_s, ambient_index

    @property
    def sites(self) -> dict[str, SiteDose]:
        return {site: self._at(share / self.spf) for site, share in SHARES.items()}

    def _at(self, share: float) -> SiteDose:
        dose_j_m2, rate_w_m2 = share * self._ambient_j_m2, share * self.ambient_index * W_M2_PER_INDEX
        spare_j_m2 = max(self.burn_dose_j_m2 - dose_j_m2, 0.0)
        left_s = spare_j_m2 and (spare_j_m2 / rate_w_m2 if rate_w_m2 else math.inf)
        return SiteDose(dose_j_m2, dose_j_m2 / self.burn_dose_j_m2, left_s)

    def _share(self) -> float:
        return SHARES.get(site_named(self.place), 1.0)


def time_left_text(left_s: float) -> str:
    """Rounded down, which is the safe side."""
    if not left_s or left_s >= 24 * 3600:
        return "over a day" if left_s else "burnt"
    hours, minutes = divmod(int(left_s // 60), 60)
    return f"{hours} h {minutes:02d} min" if hours else f"{minutes} min"
