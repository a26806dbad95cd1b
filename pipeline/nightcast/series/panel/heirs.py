"""What each series owes to a predecessor, or hands on to a successor.

A panel's `succession` has these columns, whose ticks are infinite where they do not apply.

opens      Its first step, for an heir that has yet to sell. It is closed before.
shuts      The step at which its successor opens. It is closed from then on.
own_start  Before this, its history is a copy of that of a series which still counts in a sum.
formerly   The keys of the series that it replaced, and of those that they replaced. With
           each is the FACTOR that turns its units into this one's.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from nightcast.numerics.jit import Floats, Ints
from nightcast.numerics.ragged import Mask
from nightcast.series.calendar.grid import Calendar
from nightcast.series.keys import key_columns, label, match_rows
from nightcast.series.panel.data import PanelData
from nightcast.series.surveying.extent import Timeline
from nightcast.series.tidying.links import FACTOR, REPLACES
from nightcast.series.tidying.predecessors import LAUNCH, LENDER, NOTE, OWN_START, Succession


def with_succession(
    panel: PanelData, succession: Succession | None, timeline: Timeline
) -> PanelData:
    """Both sides get their notes, and a series that has been replaced is skipped."""
    if succession is None:
        return panel
    pairs, notes, key = succession.pairs, panel.notes.copy(), tuple(panel.keys.columns)
    replaces, handovers = pairs[REPLACES].to_numpy(), _handovers(pairs, timeline)
    is_over = replaces & np.isinf(handovers)
    opens, own_start, shuts = np.full((3, panel.count), [[-np.inf], [-np.inf], [np.inf]])

    found, heirs = match_rows(pairs, panel.keys, key)
    first_own = _own_starts(pairs, key, is_over, panel.calendar)[found]
    own_start[heirs] = first_own
    launches = np.where(replaces[found], handovers[found], panel.starts[heirs])
    opens[heirs] = np.where(first_own == np.inf, launches, -np.inf)
    sentences = [(row, pairs[NOTE][k]) for k, row in zip(found.tolist(), heirs, strict=True)]

    found, lenders = match_rows(pairs[LENDER].struct.unnest(), panel.keys, key)
    found, lenders = found[replaces[found]], lenders[replaces[found]]
    np.minimum.at(shuts, lenders, handovers[found])
    for k, row in zip(found.tolist(), lenders, strict=True):
        fate = "Left out: it has been" if is_over[k] else "It is forecast until it is"
        sentences.append((row, f"{fate} replaced by {label(key_columns(pairs, key), k)}."))
    for row, sentence in sentences:
        notes[row] = " ".join(filter(None, [notes[row], sentence]))
    facts = pl.DataFrame({"opens": opens, "shuts": shuts, "own_start": own_start})
    return replace(
        panel,
        notes=notes,
        skipped=panel.skipped | are_replaced(panel.keys, succession, timeline),
        succession=facts.with_columns(formerly=_former_keys(panel.keys, succession)),
    )


def are_replaced(keys: pl.DataFrame, succession: Succession, timeline: Timeline) -> Mask:
    """The series whose successors have begun, or begin with the first step that is forecast."""
    over = succession.renames.filter(np.isinf(_handovers(succession.renames, timeline)))
    rows = match_rows(over[LENDER].struct.unnest(), keys, tuple(keys.columns))[1]
    return np.isin(np.arange(keys.height), rows)


def without_lent_silence(panel: PanelData, succession: Succession | None) -> PanelData:
    """A predecessor's last zeros and its ignored values say nothing of its heir."""
    if succession is None:
        return panel
    pairs, values = succession.pairs, panel.values.copy()
    own_starts = _ticks(pairs[OWN_START], panel.calendar)
    for heir, row in zip(*match_rows(pairs, panel.keys, tuple(panel.keys.columns)), strict=True):
        lent = values[panel.ragged.span(row)]
        lent = lent[: int(np.clip(own_starts[heir] - panel.starts[row], 0, len(lent)))]
        for last_sale in np.flatnonzero(np.abs(lent) > 0)[-1:]:
            lent[last_sale + 1 :] = np.nan
        if panel.ignored:
            lender = replace(panel.take([row]), keys=pairs[LENDER].slice(heir, 1).struct.unnest())
            lent[lender.is_ignored(np.zeros(len(lent), np.int64), np.arange(len(lent)))] = np.nan
    return replace(panel, values=values)


def before_handovers(data: PanelData, ends: Ints) -> PanelData:
    """For the earlier ticks `ends`. In a hierarchy, a borrowed history must count in no sum."""
    if data.succession is None:
        return data
    opens, apart = np.full(data.count, -np.inf), data.apart
    if apart is not None:
        opens = data.succession["own_start"].to_numpy()
        apart = apart | (opens >= ends)
    succession = data.succession.with_columns(opens=opens, shuts=pl.lit(np.inf))
    return replace(data, succession=succession, apart=apart)


def former_names(formerly: pl.Series) -> tuple[Ints, pl.DataFrame]:
    """Every earlier key of any series, and the row of the series that now stands for it."""
    rows = pl.DataFrame({"row": np.arange(len(formerly)), "keys": formerly})
    rows = rows.explode("keys", empty_as_null=False).drop_nulls("keys")
    return rows["row"].to_numpy(), rows["keys"].struct.unnest().drop(FACTOR)


def former_factors(formerly: pl.Series) -> Floats:
    """In the order of `former_names`."""
    return formerly.explode(empty_as_null=False).drop_nulls().struct.field(FACTOR).to_numpy()


def _ticks(times: pl.Series, calendar: Calendar) -> Floats:
    """Infinite for no time."""
    ticks = np.full(len(times), np.inf)
    if times.count():
        ticks[times.is_not_null().to_numpy()] = calendar.ticks(times.drop_nulls())
    return ticks


def _own_starts(
    pairs: pl.DataFrame, key: tuple[str, ...], is_over: Mask, calendar: Calendar
) -> Floats:
    """By pair. An heir owns the history of the codes that it has replaced, as far as they did."""
    ticks, starts = _ticks(pairs[OWN_START], calendar), dict[tuple[Any, ...], float]()
    heirs, lenders = key_columns(pairs, key).rows(), pairs[LENDER].struct.unnest().rows()
    for heir, lender, tick, takes_over in zip(heirs, lenders, ticks, is_over, strict=True):
        taken = starts.get(lender, -np.inf) if takes_over else np.inf
        starts[heir] = min(starts.get(heir, tick), taken)
    return np.array([starts[heir] for heir in heirs])


def _handovers(pairs: pl.DataFrame, timeline: Timeline) -> Floats:
    """The launches that lie past the first step that is forecast. Infinite for the others."""
    ticks = _ticks(pairs[LAUNCH], timeline.calendar)
    return np.where(ticks > timeline.last_tick + 1, ticks, np.inf)


def _former_keys(keys: pl.DataFrame, succession: Succession) -> pl.Series:
    renames, names = succession.renames, keys.columns
    former: dict[tuple[Any, ...], list[tuple[Any, ...]]] = {}
    heirs, lenders = key_columns(renames, tuple(names)), renames[LENDER].struct.unnest()
    for heir, lender, factor in zip(heirs.rows(), lenders.rows(), renames[FACTOR], strict=True):
        earlier = ((*key, own * factor) for *key, own in former.get(lender, ()))
        former.setdefault(heir, []).extend([(*lender, factor), *earlier])
    schema = {**keys.schema, FACTOR: pl.Float64()}
    lists = [
        [dict(zip(schema, x, strict=True)) for x in former.get(row, ())] for row in keys.rows()
    ]
    return pl.Series(lists, dtype=pl.List(pl.Struct(schema)))
