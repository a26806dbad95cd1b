"""Training examples: the network's inputs at origins of made-up series, with what followed."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nightcast.models.pretrained.inputs.kernels import LARGEST_INPUT, inputs_of
from nightcast.models.pretrained.inputs.layout import CANDIDATES, STEP_INPUTS, Cycles
from nightcast.numerics.jit import Floats
from pretraining.cases import STEPS, Case, contexts_of, draw_cases
from pretraining.generator import Shares
from pretraining.generator.clock import INTERVALS
from pretraining.generator.dice import Dice

INPUT_STEP = LARGEST_INPUT / 127  # inputs are stored as bytes


class Examples(NamedTuple):
    """By example, and then by step. Figures are measured from the step's centre, in its units."""

    series: NDArray[np.int8]
    steps: NDArray[np.int8]
    candidates: NDArray[np.float16]
    actuals: NDArray[np.float32]
    floors: NDArray[np.float32]
    weights: NDArray[np.float32]

    def save(self, folder: Path) -> None:
        draft = folder.with_suffix(".draft")
        draft.mkdir(parents=True, exist_ok=True)
        for name, array in self._asdict().items():
            np.save(draft / f"{name}.npy", array)
        draft.rename(folder)

    @classmethod
    def load(cls, folder: Path) -> "Examples":
        return cls(*(np.load(folder / f"{name}.npy", mmap_mode="r") for name in cls._fields))


def write_shard(count: int, shares: Shares, seed: int, number: int, folder: Path) -> None:
    if not folder.exists():
        make_examples(count, shares, seed, number).save(folder)


def make_examples(count: int, shares: Shares, *seed: int) -> Examples:
    dice, parts, made_so_far = Dice(*seed), [], 0
    while made_so_far < count:
        interval = dice.pick(INTERVALS, [interval.share for interval in INTERVALS])
        cycles, cases = draw_cases(dice, interval, int(dice.size(*interval.lengths)), shares)
        part = _examples_of(cases, cycles) if cases else None
        if part:
            parts.append(part)
            made_so_far += len(part.series)
    order = dice.numpy.permutation(made_so_far)[:count]
    return Examples(*(np.concatenate(arrays)[order] for arrays in zip(*parts, strict=True)))


def _examples_of(cases: list[Case], cycles: Cycles) -> Examples | None:
    """None if a draw overflowed, since one NaN would ruin an hour's training."""
    contexts = contexts_of(cases, cycles)
    inputs = inputs_of(contexts, np.array([case.steps for case in cases]))
    if not all(np.isfinite(each.sum()) for each in inputs[:-1]):
        return None
    centres, units = (each.reshape(len(cases), -1) for each in (inputs.centres, inputs.units))
    actuals = np.clip((np.array([case.actuals for case in cases]) - centres) / units, -1e4, 1e4)
    floors = np.where(contexts.floors[:, None] > 0, -centres / units, -1e9)
    weights = np.array(
        [_weights(case.context, rows) for case, rows in zip(cases, units, strict=True)]
    )
    return Examples(
        np.repeat(_bytes(inputs.series), centres.shape[1] // STEPS, axis=0),
        _bytes(inputs.steps).reshape(-1, STEPS, STEP_INPUTS),
        inputs.candidates.astype(np.float16).reshape(-1, STEPS, CANDIDATES),
        *(each.astype(np.float32).reshape(-1, STEPS) for each in (actuals, floors, weights)),
    )


def _weights(past: Floats, units: Floats) -> Floats:
    """As in a scaled score, a series' steps share one scale, so its hard steps count for more.

    A series that is now far easier than it was counts for less.
    """
    changes = np.abs(past[1:] - past[:-1])
    changes = changes[changes >= 0]
    usual = changes.sum() / max(len(changes), 1)
    return np.maximum(units / (units.mean() + 0.2 * usual), 0.05)


def _bytes(inputs: NDArray[np.float32]) -> NDArray[np.int8]:
    return np.rint(inputs * (1 / INPUT_STEP)).astype(np.int8)
