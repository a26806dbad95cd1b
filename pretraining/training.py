"""The optimisation: Muon for the hidden matrices and AdamW for the rest, by a count of steps."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from pretraining.examples import INPUT_STEP, Examples
from pretraining.generator import Shares
from pretraining.muon import Muon
from pretraining.network import Network, mean_loss, quantile_loss

BATCH = 640  # examples
STEPS_A_SHARD, WINDOW = 125, 12  # a batch is drawn from one of the latest so many shards
WEIGHT_DECAY = 0.1
WARM_UP, COOLING = 100, 0.5  # steps in which the rate rises; the share of all in which it falls
BLUR = 0.15  # noise on a series' inputs, so that the network leans on none of them too finely
SAVE_EVERY = 500


class Phase(NamedTuple):
    shares: Shares
    steps: int
    rate: float
    mean_weight: float  # of the mean's loss, beside that of the quantiles


def shards_at(step: int) -> range:
    """Fresh shards keep coming, and each example is seen about two and a half times."""
    newest = step // STEPS_A_SHARD + 2
    return range(max(newest + 1 - WINDOW, 0), newest + 1)


def train(
    network: Network, shard: Callable[[int], Examples], phase: Phase, checkpoint: Path
) -> None:
    """Goes on from the checkpoint, if there is one, exactly as if it had never stopped."""
    _, steps, rate, mean_weight = phase
    optimisers, done = _optimisers(network), 0
    if checkpoint.exists():
        done, *states = torch.load(checkpoint)
        network.load_state_dict(states[0])
        for optimiser, state in zip(optimisers, states[1:], strict=True):
            optimiser.load_state_dict(state)
    compiled_loss, losses = torch.compile(batch_loss), []
    for step in range(done, steps):
        random = np.random.default_rng(step)
        examples = shard(int(random.choice(shards_at(step))))
        rows = np.sort(random.choice(len(examples.series), BATCH, replace=False))
        series, *others = (np.asarray(array)[rows] for array in examples)
        series = np.add(
            series, random.standard_normal(series.shape, np.float32) * (BLUR / INPUT_STEP)
        )
        loss = compiled_loss(network, mean_weight, *map(torch.from_numpy, (series, *others)))
        loss.backward()
        losses.append(loss.item())
        torch.nn.utils.clip_grad_norm_(network.parameters(), 0.5)
        for optimiser in optimisers:
            for group in optimiser.param_groups:
                group["lr"] = rate * min((step + 1) / WARM_UP, 1, (1 - step / steps) / COOLING)
            optimiser.step()
            optimiser.zero_grad()
        if (step + 1) % SAVE_EVERY == 0:
            draft = checkpoint.with_suffix(".draft")
            states = [network.state_dict(), *(each.state_dict() for each in optimisers)]
            torch.save([step + 1, *states], draft)
            draft.replace(checkpoint)
            usual = np.median(losses[-SAVE_EVERY:])
            print(f"Step {step + 1:,} of {steps:,}, with a loss of {usual:.4f}", flush=True)


def _optimisers(network: Network) -> tuple[torch.optim.Optimizer, ...]:
    named = dict(network.named_parameters())
    hidden = [
        named.pop(name) for name in list(named) if named[name].ndim == 2 and "head" not in name
    ]
    return (
        Muon(hidden, WEIGHT_DECAY),
        torch.optim.AdamW(named.values(), betas=(0.9, 0.98), weight_decay=0.01, fused=True),
    )


def batch_loss(
    network: Network,
    mean_weight: float,
    series: Tensor,
    steps: Tensor,
    candidates: Tensor,
    actuals: Tensor,
    floors: Tensor,
    weights: Tensor,
) -> Tensor:
    quantiles, tilts = network(series * INPUT_STEP, steps.float() * INPUT_STEP, candidates.float())
    of_means = mean_weight * mean_loss(quantiles, tilts, actuals, floors)
    return quantile_loss(quantiles, actuals, floors, weights) + of_means
