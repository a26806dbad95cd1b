"""Reading the stock on hand and the deliveries on their way, and finding their series."""

from typing import NamedTuple

import numpy as np
import polars as pl

from nightcast.errors import InputError
from nightcast.numerics.jit import Floats, Ints
from nightcast.numerics.ragged import Mask
from nightcast.series.columns import LINE, as_text
from nightcast.series.keys import key_columns, label, match_rows, spelt_as_known
from nightcast.series.panel.heirs import former_factors, former_names
from nightcast.series.sheets.cells import Sheet

_AMOUNT, _DUE, _NAME, _SERIES = "__nc_amount", "__nc_due", "__nc_name", "__nc_series"


class Catalogue(NamedTuple):
    """The keys that a row may have, and the series that each stands for."""

    keys: pl.DataFrame
    series: Ints  # or -1 for one that is not ordered for
    factors: Floats  # that series' units in one of each

    @classmethod
    def of(
        cls, keys: pl.DataFrame, wanted: Mask, is_leaf: Mask, formerly: pl.Series | None
    ) -> "Catalogue":
        """A code that is no longer forecast stands for the nearest that has replaced it."""
        names, series = [keys], [np.where(wanted, np.arange(len(wanted)), -1)]
        if not keys.width:
            return cls(keys, series[0], np.ones(1))
        is_used, factors = [is_leaf], [np.ones(len(wanted))]
        if formerly is not None:
            heirs, former = former_names(formerly)
            nearest = np.argsort(formerly.list.len().to_numpy()[heirs], kind="stable")
            names.append(key_columns(former, tuple(keys.columns))[nearest])
            series.append(heirs[nearest])
            factors.append(former_factors(formerly)[nearest])
            is_used.append(wanted[heirs[nearest]])
        rows = pl.concat(names).with_columns(pl.Series(_SERIES, np.concatenate(series)))
        rows = rows.with_columns(pl.Series(_AMOUNT, np.concatenate(factors)))
        rows = rows.filter(np.concatenate(is_used)).sort(pl.col(_SERIES) < 0, maintain_order=True)
        rows = rows.filter(rows.drop(_SERIES, _AMOUNT).to_struct().is_first_distinct())
        return cls(rows.drop(_SERIES, _AMOUNT), rows[_SERIES].to_numpy(), rows[_AMOUNT].to_numpy())


def read_stock(sheet: Sheet, catalogue: Catalogue, count: int) -> tuple[Floats, list[str]]:
    """Each series' stock, which is NaN where it is not given, and any warnings."""
    rows, warnings = _rows(sheet, catalogue, "on_hand")
    repeated = rows.filter(pl.col(_NAME).is_duplicated())
    if repeated.height:
        name = repeated[_NAME][0]
        first, second, *_ = repeated.filter(pl.col(_NAME) == name)[LINE]
        raise InputError(
            f"Lines {first} and {second} of the {sheet.name} are both for "
            f"{label(catalogue.keys, name)}. Keep one row for each series, with all its stock."
        )
    series, amounts = rows.sort(_NAME).select(_SERIES, _AMOUNT).get_columns()
    sums = np.bincount(series.to_numpy(), amounts.to_numpy(), count)
    return np.where(np.isin(np.arange(count), series.to_numpy()), sums, np.nan), warnings


def read_incoming(
    sheet: Sheet, catalogue: Catalogue, last_tick: int
) -> tuple[pl.DataFrame, list[str]]:
    """The `series`, `step` from 1, and `quantity` of each delivery in order, and any warnings."""
    due = sheet.find("due", "the first time at which a delivery can be sold")
    rows, warnings = _rows(sheet, catalogue, "quantity", sheet.time_cells(due).alias(_DUE))
    rows = rows.filter(pl.col(_AMOUNT).ne_missing(0))
    rows = rows.filter(pl.col(_DUE).is_not_null() | pl.col(_AMOUNT).is_not_null())
    for name, role in ((_AMOUNT, "quantity"), (_DUE, "due")):
        for line in rows.filter(pl.col(name).is_null())[LINE].head(1):
            raise InputError(f"Line {line} of the {sheet.name} has no {role!r}. Fill it in.")
    steps = _steps(sheet, rows[_DUE].alias(due), last_tick)
    if len(overdue := rows[LINE].filter(steps < 1)):
        warnings.append(
            f"{len(overdue):,} rows of the {sheet.name} are overdue, such as line {overdue[0]}. "
            "They count as arriving at the first step. Remove any that have come, or never will."
        )
    found = rows.select(series=_SERIES, step=pl.Series(np.maximum(steps, 1)), quantity=_AMOUNT)
    return found.sort(pl.all()), warnings


def _steps(sheet: Sheet, due: pl.Series, last_tick: int) -> Ints:
    """Beside an index of dates, a small whole number counts steps from tonight."""
    times = sheet.times(due)
    if times.dtype.is_integer() and sheet.calendar.dtype.is_temporal() and (times < 1000).all():
        return times.to_numpy()
    return sheet.ticks(times) - last_tick


def _rows(
    sheet: Sheet, catalogue: Catalogue, role: str, *more: pl.Expr
) -> tuple[pl.DataFrame, list[str]]:
    """Those of the series that are ordered for. A row that names no series gets a warning."""
    key = tuple(catalogue.keys.columns)
    texts = [as_text(sheet.find_key(name)).alias(name) for name in key]
    amounts = sheet.numbers(sheet.find(role, "the number of units")).alias(_AMOUNT)
    rows = sheet.table.select(LINE, amounts, *more, *texts).collect()
    rows = rows.filter(pl.any_horizontal(pl.exclude(LINE).is_not_null()))
    known = spelt_as_known(rows, catalogue.keys)
    found, names = match_rows(known, catalogue.keys, key)
    matched = known[found].with_columns(
        pl.Series(_NAME, names), pl.Series(_SERIES, catalogue.series[names])
    )
    warnings = []
    if (strays := rows.join(matched, LINE, "anti", maintain_order="left")).height:
        warnings.append(
            f"{strays.height:,} rows of the {sheet.name} name no series, and are not read. Line "
            f"{strays[LINE][0]} has {label(key_columns(strays, key), 0)}."
        )
    matched = matched.filter(pl.col(_SERIES) >= 0)
    is_wrong = (pl.col(_AMOUNT) < 0) | pl.col(_AMOUNT).is_infinite()
    for line, amount, name in matched.filter(is_wrong).select(LINE, _AMOUNT, _NAME).head(1).rows():
        raise InputError(
            f"Line {line} of the {sheet.name} gives {label(catalogue.keys, name)} the {role} "
            f"{amount:g}. It cannot be negative or infinite. Correct it, or write 0."
        )
    factors = catalogue.factors[matched[_NAME].to_numpy()]
    return matched.with_columns(pl.col(_AMOUNT) * pl.Series(factors)), warnings
