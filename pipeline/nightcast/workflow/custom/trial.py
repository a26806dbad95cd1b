"""Trying a custom model on a few series, before a run relies on it."""

from collections.abc import Iterable

import numpy as np

from nightcast.errors import InputError
from nightcast.workflow.custom.kind import Custom
from nightcast.workflow.fitting.context import Context
from nightcast.workflow.fitting.member import FittedMember, fit_member

TRIED, TRIED_TOGETHER = 16, 100  # series of a chunk
CONTRACT = """\
A custom function is f(history, future, quantiles), and gets the table `options` as keywords.
  history    a polars frame of some series: {history}
  future     a polars frame of their next steps: {future}
  quantiles  a list of probabilities
It returns a row for each row of future, with {returned} and "mean", and optionally a column
for each quantile, such as "q_10" and "q_97_5"."""


@np.errstate(all="ignore")
def gives_quantiles(name: str, model: Custom, chunks: Iterable[Context]) -> bool:
    """By a trial on some of the longer series. A function that fails on them all is refused."""
    fault = None
    for context in chunks:
        data = context.data
        observed = data.ragged.tally(~np.isnan(data.values)) * data.is_forecast
        longer = np.flatnonzero(observed >= max(np.median(observed), 2))
        rows = longer[:: len(longer) // (TRIED_TOGETHER if model.whole_panel else TRIED) + 1]
        if len(rows):
            fit = fit_member(model, context.take(rows))
            if fit.stands.any():
                return len(fit.predicted.first.quantiles) > 1
            fault = fault or _refusal(name, model, fit)
    if fault:
        raise fault
    return False


def _refusal(name: str, model: Custom, fit: FittedMember) -> InputError:
    data = fit.data
    point = [*data.keys.columns, data.index]
    columns = {
        "history": [
            *point,
            data.response,
            *(x for x in data.attribute_history if x not in point),
            *model.inputs.columns,
        ],
        "future": [*point, *model.regressors],
        "returned": point,
    }
    contract = CONTRACT.format_map({k: ", ".join(f'"{x}"' for x in v) for k, v in columns.items()})
    places = [line.strip() for line in (fit.traceback or "").splitlines()]
    places = [line for line in places if line.startswith("File") and "workflow/custom" not in line]
    return InputError(
        f"The custom model {name!r} failed on every series that it was tried on. For "
        f"{data.label(0)}: {fit.notes()[0]}{''.join(f' ({x})' for x in places[:1])}\n{contract}"
    )
