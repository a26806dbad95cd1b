"""The guides of a batch's crowds, which are worked out once and then looked up for each series."""

from dataclasses import dataclass

import numpy as np

from nightcast.models.batch import Batch
from nightcast.models.pretrained.crowd import Crowds, launches_of
from nightcast.models.pretrained.inputs.kernels import guides_of
from nightcast.models.pretrained.inputs.layout import FACTORS, MOVE, OF_AGE, Cycles
from nightcast.numerics.jit import Floats, Ints, Matrix
from nightcast.numerics.ragged import Ragged

FARTHEST = 40_000  # steps past a path's end to which its seasons are carried


@dataclass(frozen=True)
class Guidance:
    crowds: Crowds
    rows: Ints  # of the crowds that the batch belongs to, in order
    guides: np.ndarray  # guide x crowd x step, with a step at either end that says nothing

    @classmethod
    def of(cls, crowds: Crowds, batch: Batch, horizon: int, cycles: Cycles) -> "Guidance":
        assert batch.setting is not None
        rows, first = np.unique(crowds.rows_of(batch.setting.labels)), int(crowds.first_step[0])
        known, end = crowds.paths.shape[1], (batch.setting.starts + batch.ragged.lengths).max()
        ahead = int(np.clip(end + horizon - first - known, 0, FARTHEST))
        paths = np.pad(crowds.paths[rows], ((0, 0), (0, ahead)), constant_values=np.nan)
        guides = guides_of(paths, np.full(len(rows), known), first, cycles)
        guides = np.pad(guides, ((0, 0), (0, 0), (1, 1)), "edge")
        guides[:FACTORS, :, [0, -1]], guides[MOVE][:, [0, -1]] = 0.0, np.nan
        return cls(crowds, rows, guides)

    def over(
        self, batch: Batch, spans: Ragged, ticks: Ints, lengths: Ints
    ) -> tuple[Matrix, Floats]:
        """For spans of some of its series that start at these ticks; and their crowds' worths."""
        assert batch.setting is not None
        crowds, width = self.crowds, self.guides.shape[2]
        rows, first = crowds.rows_of(batch.setting.labels), int(crowds.first_step[0])
        steps = np.clip(spans.repeat(ticks - first + 1) + spans.positions, 0, width - 1)
        cells = spans.repeat(np.searchsorted(self.rows, rows) * width) + steps
        guides = self.guides.reshape(len(self.guides), -1).take(cells, axis=1)
        launches = launches_of(batch)
        if (is_aged := launches > first).any():
            ages, curve = ticks - launches, crowds.curve
            by_age = curve.take(spans.repeat(ages) + spans.positions, mode="clip")
            now = curve.take(ages + lengths - 1, mode="clip")
            guides[OF_AGE] = spans.repeat(is_aged) * (by_age - spans.repeat(now))
        return guides, crowds.worths[rows]
