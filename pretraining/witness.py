"""A few series with the trainer's own forecasts, by which a test ties the weights to the product.

It fails if the inputs or the forward pass change and the weights are not made again.
"""

from pathlib import Path
from typing import Any

import numpy as np
import torch

from nightcast.models.pretrained.inputs.kernels import inputs_of
from pretraining.cases import Case, contexts_of, draw_cases
from pretraining.generator import SHARES
from pretraining.generator.clock import INTERVALS
from pretraining.generator.dice import Dice
from pretraining.network import Network

LENGTHS = {24: 500, 1: 600, 1 / 30.44: 60}  # by steps in a day: hourly, daily and monthly


def write_witness(network: Network, path: Path) -> None:
    stored: dict[str, Any] = {}
    for number, (per_day, length) in enumerate(LENGTHS.items()):
        interval = next(each for each in INTERVALS if each.per_day == per_day)
        cases: list[Case] = []
        dice = Dice(number)
        while not any(case.numbers and case.crowd for case in cases):
            cycles, cases = draw_cases(dice, interval, length, SHARES)
        contexts = contexts_of(cases[:2], cycles)
        steps = np.array([case.steps for case in cases[:2]])
        inputs = inputs_of(contexts, steps)
        by_step = (each.reshape(*steps.shape, -1) for each in (inputs.steps, inputs.candidates))
        with torch.no_grad():
            quantiles, tilts = network(*map(torch.from_numpy, (inputs.series, *by_step)))
        outputs = torch.cat([quantiles, tilts[..., None]], -1)
        arrays = contexts._asdict() | {"steps": steps, "outputs": outputs.flatten(0, 1).numpy()}
        stored |= {f"{number}.{name}": array for name, array in arrays.items()}
    np.savez_compressed(path, **stored)
