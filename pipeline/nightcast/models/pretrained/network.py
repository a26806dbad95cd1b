"""The network's forward pass. `pretraining/network.py` is its twin, which has gradients."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path

import numpy as np

from nightcast.models.pretrained.dense import Dense
from nightcast.models.pretrained.inputs.layout import CANDIDATES, SCORED
from nightcast.models.pretrained.quantiles import MEDIAN, SCORES
from nightcast.numerics.jit import Singles

WEIGHTS = Path(__file__).with_name("weights.npz")
# The outputs: a logit for each candidate; what its errors and its pull add to that; the shift of
# the median; the logarithms of the gaps between the quantiles; and the tilt of the mean.
MERITS = 3
LOGITS, SLOPES = slice(CANDIDATES), slice(CANDIDATES, CANDIDATES + MERITS)
SHIFT, GAPS = SLOPES.stop, slice(SLOPES.stop + 1, SLOPES.stop + len(SCORES))
TILT, OUTPUTS = GAPS.stop, GAPS.stop + 1
WIDEST = 9.0  # the logarithm of a gap

Layers = Mapping[str, Dense]


@cache
def shipped_layers() -> Layers:
    return read_layers(WEIGHTS)


def read_layers(path: Path) -> Layers:
    with np.load(path) as stored:
        names = [name.removesuffix(".bias") for name in stored if name.endswith(".bias")]
        return {name: Dense.of(stored[f"{name}.weight"], stored[f"{name}.bias"]) for name in names}


def predict(
    layers: Layers, series: Singles, steps: Singles, candidates: Singles
) -> tuple[Singles, Singles]:
    """For each row of steps: its quantiles, from its centre and in its units; and its tilt."""

    def gated(name: str, rows: Singles) -> Singles:
        gates, values = np.hsplit(layers[f"{name}.up"](_normalised(rows)), 2)
        return layers[f"{name}.down"](np.maximum(gates, 0) * values)

    of_series = layers["series"](series)
    of_series += gated("encoder", of_series)
    hidden = layers["step"](steps)
    hidden += np.repeat(of_series, len(steps) // len(series), axis=0)
    for block in range(sum(name.startswith("blocks") for name in layers) // 2):
        hidden += gated(f"blocks.{block}", hidden)
    outputs = layers["head"](_normalised(hidden))
    return _quantiles(outputs, steps, candidates), np.tanh(outputs[:, TILT])


def _normalised(rows: Singles) -> Singles:
    return rows / np.sqrt(np.mean(rows * rows, axis=1, keepdims=True) + np.float32(1e-6))


def _quantiles(outputs: Singles, steps: Singles, candidates: Singles) -> Singles:
    """The median is a shifted mix of the candidates. The more they disagree, the wider the gaps."""
    logits = outputs[:, LOGITS]
    for k, slope in enumerate(outputs[:, SLOPES].T, 1):
        logits[:, :SCORED] += slope[:, None] * steps[:, k * SCORED : (k + 1) * SCORED]
    shares = np.exp(logits - logits.max(axis=1, keepdims=True))
    shares /= shares.sum(axis=1, keepdims=True)
    mix = (shares * candidates).sum(axis=1, keepdims=True)
    spread = 1 + (shares * np.abs(candidates - mix)).sum(axis=1, keepdims=True)
    gaps = np.exp(np.minimum(outputs[:, GAPS], WIDEST))
    ladder = np.cumsum(np.pad(gaps, ((0, 0), (1, 0))), axis=1)
    return mix + spread * (outputs[:, [SHIFT]] + ladder - ladder[:, [MEDIAN]])
