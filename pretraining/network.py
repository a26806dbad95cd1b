"""The network as it is trained. `nightcast.models.pretrained.network` is its twin in numpy."""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from nightcast.models.pretrained.inputs.layout import SCORED, SERIES_INPUTS, STEP_INPUTS
from nightcast.models.pretrained.network import GAPS, LOGITS, OUTPUTS, SHIFT, SLOPES, TILT, WIDEST
from nightcast.models.pretrained.quantiles import MEDIAN, PROBABILITIES, SCORES, SLICES, quantile
from pretraining.products import Linear

LEVELS = torch.tensor(PROBABILITIES)
# The tails' losses are small by nature, and would hardly be learnt without more weight.
LEVEL_WEIGHTS = (0.09 / (LEVELS * (1 - LEVELS))).clamp(min=1) ** 0.4
BELOW_FLOOR = 0.1  # the share of its loss that a quantile keeps where the floor would mend it
TO_SLICES = torch.tensor(np.array([quantile(np.eye(len(SCORES)), x) for x, _ in SLICES]).T).float()
MASSES = torch.tensor([mass for _, mass in SLICES])
FARTHEST = 20.0  # standard deviations past which a value moves the mean no further


class Gated(nn.Module):
    """A gated linear unit (ReGLU), on inputs that are normalised by their root mean square."""

    def __init__(self, width: int, inner: int) -> None:
        super().__init__()
        self.up, self.down = Linear(width, 2 * inner), Linear(inner, width)
        nn.init.zeros_(self.down.weight)

    def forward(self, rows: Tensor) -> Tensor:
        gates, values = self.up(_normalised(rows)).chunk(2, dim=-1)
        return self.down(functional.relu(gates) * values)


class Network(nn.Module):
    def __init__(self, width: int, inner: int, depth: int) -> None:
        super().__init__()
        self.series, self.encoder = Linear(SERIES_INPUTS, width), Gated(width, width)
        self.step = Linear(STEP_INPUTS, width)
        self.blocks = nn.ModuleList(Gated(width, inner) for _ in range(depth))
        self.head = Linear(width, OUTPUTS)
        # It starts as the candidates' blend by their errors, with a normal distribution.
        with torch.no_grad():
            self.head.weight.zero_()
            self.head.bias.zero_()
            self.head.bias[SLOPES] = torch.tensor([-1.5, -1.5, 0.0])
            self.head.bias[GAPS] = torch.tensor(np.log(np.diff(SCORES)))

    def forward(self, series: Tensor, steps: Tensor, candidates: Tensor) -> tuple[Tensor, Tensor]:
        """Quantiles and the tilts of the means, by example and step."""
        of_series = self.series(series)
        hidden = self.step(steps) + (of_series + self.encoder(of_series))[:, None]
        for block in self.blocks:
            hidden = hidden + block(hidden)
        outputs = self.head(_normalised(hidden))

        merits = steps[..., SCORED : 4 * SCORED].unflatten(-1, (-1, SCORED))
        earned = (outputs[..., SLOPES, None] * merits).sum(-2)
        logits = outputs[..., LOGITS] + functional.pad(earned, (0, LOGITS.stop - SCORED))
        shares = logits.softmax(-1)
        mix = (shares * candidates).sum(-1, keepdim=True)
        spread = 1 + (shares * (candidates - mix).abs()).sum(-1, keepdim=True)
        ladder = functional.pad(outputs[..., GAPS].clamp(max=WIDEST).exp(), (1, 0)).cumsum(-1)
        rungs = outputs[..., SHIFT, None] + ladder - ladder[..., MEDIAN, None]
        return mix + spread * rungs, outputs[..., TILT].tanh()


def _normalised(rows: Tensor) -> Tensor:
    return rows * (rows.square().mean(-1, keepdim=True) + 1e-6).rsqrt()


def quantile_loss(quantiles: Tensor, actuals: Tensor, floors: Tensor, weights: Tensor) -> Tensor:
    """The pinball loss. A very wide forecast counts for less, to steady the gradient."""
    actuals, floors = actuals[..., None], floors[..., None]
    floored = torch.maximum(quantiles, floors)
    misses = actuals - quantiles
    mendable = torch.where(actuals <= floors + 1e-3, floored - quantiles, 0) * LEVELS
    pinball = torch.maximum(LEVELS * misses, (LEVELS - 1) * misses) - (1 - BELOW_FLOOR) * mendable
    width = (floored[..., -3] - floored[..., 2]).detach()
    return ((pinball * LEVEL_WEIGHTS).mean(-1) * weights / (1 + width / 30)).mean()


def mean_loss(quantiles: Tensor, tilts: Tensor, actuals: Tensor, floors: Tensor) -> Tensor:
    """The squared error, in variances that the outcome does not change, so that it is unbiased."""
    slices = torch.maximum(quantiles.detach() @ TO_SLICES, floors[..., None])
    median = torch.maximum(quantiles.detach()[..., MEDIAN], floors)
    untilted = (slices * MASSES).sum(-1)
    distance = ((slices - median[..., None]).abs() * MASSES).sum(-1)
    sd = (((slices - untilted[..., None]).square() * MASSES).sum(-1) + 0.01).sqrt()
    errors = ((actuals - untilted) / sd).clamp(-FARTHEST, FARTHEST)
    return (errors - tilts * distance / sd).square().mean()
