"""The rig's `radio:` section."""

from typing import Literal

from pydantic import Field

from bisn_core.documents import Section


class Radio(Section):
    framing: Literal["xbee", "xbee_escaped"] = "xbee_escaped"
    baud: int = Field(230_400, ge=1200, le=12_000_000)
    payload_bytes: int = Field(100, ge=20, le=255)
    samples_per_packet: int | None = Field(None, ge=1, le=64)

    def block_samples(self, rate_hz: float, channels: int) -> int:
        """Ten samples a packet, or as many as usually fit it, and no more than a quarter of a second."""
        return self.samples_per_packet or max(1, min(10, self.payload_bytes * 2 // (3 * channels), int(rate_hz / 4)))
