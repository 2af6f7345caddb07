"""One node's model in the default scheme, and the bytes that carry it to the node."""

from dataclasses import dataclass, field, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from bisn_compression.bits import BitReader, BitWriter, folded, unfolded
from bisn_compression.residuals import MODES
from bisn_core.arrays import Ints
from bisn_core.errors import BisnError
from bisn_core.units import COUNT_MAX, COUNT_MIN

FORMAT = 1  # the first byte
MAX_MODEL_BYTES = 400
MAX_SOURCES = 2
WEIGHT_BITS = 10  # of fraction
MAX_WEIGHT = (1 << 14) - 1
COARSEST = 7  # a channel's weights are multiples of up to 2 to this power

# A channel's difference is predicted from these terms, in this order:
LAGS = 8  # its own last differences;
CROSS_LAGS = 4  # every channel's, in this row (the channels before it) and in so many rows before;
TAPS = (0, -1, 1, -2)  # and each source's residuals, in the rows this far from it within the block.

# The built-in weights of a channel's own last differences. A model's weights are added to them.
BUILT_IN = (
    (-768, -640, -512, -400, -304, -224, -144, -64),
    (0, -192, -96, -64, -32, -32, 0, 0),
    (384, -256, 0, -64, 0, 0, 0, 0),
)


class Source(NamedTuple):
    sensor: int
    channels: int
    boost: int  # in 16ths: how much of the drift of its residuals' scale the listener's follows


class Triple(NamedTuple):
    """What the three axes of an accelerometer, a gyroscope or a magnetometer share."""

    step: int = 1  # values are multiples of this
    low: int = COUNT_MIN  # and clip at these
    high: int = COUNT_MAX


def own_terms(channels: int) -> int:
    return LAGS + (CROSS_LAGS + 1) * channels


@dataclass(frozen=True, eq=False)
class NodeParameters:
    triples: tuple[Triple, ...]
    weights: Ints = field(repr=False)  # (modes, channels, terms), beyond the built-in ones
    thresholds: tuple[int, int] = (48, 384)  # between the modes: mean absolute difference, in quarter counts
    sources: tuple[Source, ...] = ()
    rounds_to_step: bool = False  # the bounded-error mode

    @property
    def channels(self) -> int:
        return 3 * len(self.triples)

    def alone(self) -> "NodeParameters":
        return replace(self, sources=(), weights=self.weights[..., : own_terms(self.channels)])

    def pack(self) -> bytes:
        out = BitWriter()
        out.put(FORMAT, 8)
        out.put(len(self.triples), 2)
        out.put(self.rounds_to_step, 1)
        for threshold in self.thresholds:
            out.golomb(threshold, 6)
        for step, low, high in self.triples:
            out.golomb(step - 1)
            out.put(clips := (low, high) != (COUNT_MIN, COUNT_MAX), 1)
            out.put(low, 16 * clips)
            out.put(high, 16 * clips)
        out.put(len(self.sources), 2)
        for sensor, channels, boost in self.sources:
            out.put(sensor, 7)
            out.put(channels // 3, 2)
            out.put(boost, 4)
        for weights in self.weights.reshape(-1, self.weights.shape[2]):
            _pack_weights(out, weights)
        return out.finish()


@cache
def built_in(channels: int) -> NodeParameters:
    return NodeParameters((Triple(),) * (channels // 3), np.zeros((MODES, channels, own_terms(channels)), np.int64))


def _pack_weights(out: BitWriter, weights: Ints) -> None:
    terms = np.flatnonzero(weights).tolist()
    out.golomb(len(terms))
    if not terms:
        return
    common = int(np.bitwise_or.reduce(weights)) | 1 << COARSEST
    coarseness = (common & -common).bit_length() - 1
    out.put(coarseness, 3)
    for previous, term in zip([-1, *terms], terms, strict=False):
        out.golomb(term - previous - 1)
        out.golomb(folded(int(weights[term]) >> coarseness) - 1, 2)


def unpack(data: bytes, channels: int) -> NodeParameters:
    bits = BitReader(data)
    if bits.take(8) != FORMAT:
        raise BisnError("the model is from a newer version of BISN")
    if len(data) > MAX_MODEL_BYTES or 3 * bits.take(2) != channels:
        raise BisnError(f"the model is not for a sensor of {channels} channels")
    rounds_to_step, thresholds = bool(bits.take(1)), (bits.golomb(6), bits.golomb(6))
    triples = []
    for _ in range(channels // 3):
        step = bits.golomb() + 1
        triples.append(Triple(step, bits.signed(16), bits.signed(16)) if bits.take(1) else Triple(step))
    sources = tuple(Source(bits.take(7), 3 * bits.take(2), bits.take(4)) for _ in range(bits.take(2)))
    terms = own_terms(channels) + len(TAPS) * sum(source.channels for source in sources)
    weights = np.array([_unpack_weights(bits, terms, i % channels, channels) for i in range(MODES * channels)])
    if (
        len({source.sensor for source in sources if source.channels}) < len(sources)
        or len(sources) > MAX_SOURCES
        or max(triple.step for triple in triples) > COUNT_MAX
        or bits.bytes_read != len(data)
    ):
        raise BisnError("the model is damaged")
    return NodeParameters(tuple(triples), weights.reshape(MODES, channels, -1), thresholds, sources, rounds_to_step)


def _unpack_weights(bits: BitReader, terms: int, channel: int, channels: int) -> list[int]:
    weights, term = [0] * terms, -1
    count = bits.golomb()
    coarseness = bits.take(3) if count else 0
    for _ in range(count):
        term += bits.golomb() + 1
        weight = unfolded(bits.golomb(2) + 1) << coarseness
        if term >= terms or abs(weight) > MAX_WEIGHT or channel <= term - LAGS < channels:
            raise BisnError("the model is damaged")
        weights[term] = weight
    return weights
