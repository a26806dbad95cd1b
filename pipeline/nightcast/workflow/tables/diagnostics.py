"""Diagnostics as tables: of the series, and of their models."""

from typing import Any

import numpy as np
import polars as pl

from nightcast.models.arima import ArimaFit, layout
from nightcast.models.transformation import guerrero
from nightcast.numerics import kernels
from nightcast.numerics.correlation import autocorrelations, partial_autocorrelations, portmanteau
from nightcast.numerics.decomposition import decompose, strength, whole_periods
from nightcast.numerics.jit import Floats, Ints
from nightcast.numerics.outliers.spikes import find_spikes
from nightcast.numerics.stationarity import (
    dickey_fuller,
    dickey_fuller_p_value,
    kpss_p_value,
    stationarity,
)
from nightcast.series import PanelData
from nightcast.workflow.forecasting.fits import Fits
from nightcast.workflow.tables.columns import MABLE, TIME, block, column, table

CANDIDATE_COLUMNS = [
    *("spec", "p", "d", "q", "seasonal_p", "seasonal_d", "seasonal_q", "constant"),
    *("log_lik", "aic", "aicc", "bic"),
]


def acf(data: PanelData, lags: int | None) -> pl.DataFrame:
    return table(data, [block(*_correlogram(data, data.values, lags))])


def residual_acf(fits: Fits, lags: int | None) -> pl.DataFrame:
    blocks = [
        block(*_correlogram(fits.data, fit.innovations(), lags), name)
        for name, fit in fits.by_name.items()
    ]
    return table(fits.data, blocks)


def features(data: PanelData) -> pl.DataFrame:
    values, ragged, period = data.values, data.ragged, data.calendar.period
    tests = stationarity(values, ragged, period)
    adf = np.array([dickey_fuller(values[ragged.span(row)]) for row in range(data.count)])
    trend, seasons = decompose(values, ragged, whole_periods([period]))
    positive = ragged.minimum(values) > 0
    columns = {
        "kpss_stat": tests[:, kernels.KPSS],
        "kpss_pvalue": kpss_p_value(tests[:, kernels.KPSS]),
        "adf_stat": adf,
        "adf_pvalue": dickey_fuller_p_value(adf),
        "d": tests[:, kernels.DIFFERENCES].astype(np.int64),
        "seasonal_d": tests[:, kernels.SEASONAL_DIFFERENCES].astype(np.int64),
        "trend_strength": strength(trend, values - trend - sum(seasons), ragged),
        "seasonal_strength": tests[:, kernels.STRENGTH],
        "box_cox_lambda": np.where(positive, guerrero(values, ragged, period), np.nan),
        **portmanteau(values, ragged, period, np.zeros(data.count))._asdict(),
    }
    return table(data, [block(np.arange(data.count), columns)])


def components(data: PanelData, window: int | None = None) -> pl.DataFrame:
    ragged, periods = data.ragged, whole_periods(data.calendar.periods)
    trend, seasons = decompose(data.values, ragged, periods, window)
    adjusted = data.values - sum(seasons)
    columns = {
        TIME: data.times(ragged.rows, ragged.positions),
        "actual": data.values,
        "trend": trend,
        **{f"season_{period}": season for period, season in zip(periods, seasons, strict=True)},
        "remainder": adjusted - trend,
        "season_adjust": adjusted,
    }
    return table(data, [block(ragged.rows, columns)])


def residual_tests(fits: Fits, lag: int | None) -> pl.DataFrame:
    data, blocks = fits.data, []
    for name, fit in fits.by_name.items():
        period = fits.models[name].period or data.calendar.period
        dof = fit.lb_dof()
        tests = portmanteau(fit.innovations(), fits.data.ragged, period, dof, lag)
        columns = {"lb_dof": dof.astype(np.int64), **tests._asdict()}
        blocks.append(block(np.arange(data.count), columns, name))
    return table(data, blocks)


def roots(fits: Fits) -> pl.DataFrame:
    """The roots of each ARIMA's multiplied-out AR and MA polynomials."""
    blocks = []
    for name, fit in fits.by_name.items():
        found: list[tuple[int, str, complex]] = []
        for rows, piece, stands in fit.family_fits():
            for place in np.flatnonzero(stands).tolist():
                for part, of_part in zip(("ar", "ma"), piece.roots(place), strict=True):
                    found += [(rows[place], part, root) for root in of_part]
        found.sort(key=lambda each: each[0])
        values = np.array([root for _, _, root in found], dtype=complex)
        columns = {
            "part": np.array([part for _, part, _ in found], dtype=object),
            "real": values.real,
            "imaginary": values.imag,
            "modulus": np.abs(values),
        }
        blocks.append(block(np.array([row for row, _, _ in found], dtype=np.int64), columns, name))
    return table(fits.data, blocks)


def candidates(fits: Fits) -> pl.DataFrame:
    """Each model that an ARIMA search tries, the chosen one first."""
    none = np.empty(0, dtype=np.int64)
    blocks = [_candidate_block("", none, none, None, 0)]
    for name, fit in fits.by_name.items():
        for rows, piece, _ in fit.family_fits():
            tried = fits.models[name].candidates(piece.batch)
            for slot, models in enumerate(() if tried is None else tried.models):
                if len(fitted := np.flatnonzero(models[:, layout.PROBLEM] == layout.FITTED)):
                    blocks.append(_candidate_block(name, rows[fitted], fitted, tried, slot))
    return table(fits.data, blocks)


def outliers(fits: Fits) -> pl.DataFrame:
    """The points that each model set aside, and what was expected there."""
    data, ragged, blocks = fits.data, fits.data.ragged, []
    for name, fit in fits.by_name.items():
        model, expected, is_wild = (
            fits.models[name],
            np.full_like(data.values, np.nan),
            fit.set_aside(),
        )
        if model.outliers:
            expected = find_spikes(data.values, ragged, model.period or data.calendar.period)
        at = np.flatnonzero(~np.isnan(expected) | is_wild)
        if is_wild.any():
            expected = np.where(np.isnan(expected), fit.fitted(), expected)
        times = data.times(ragged.rows[at], ragged.positions[at])
        columns = {TIME: times, "actual": data.values[at], "expected": expected[at]}
        if any(each.is_guarded for each in fits.models.values()):
            columns["wild"] = is_wild[at]
        blocks.append(block(ragged.rows[at], columns, name))
    return table(data, blocks)


def _candidate_block(
    name: str, series: Ints, rows: Ints, fit: ArimaFit | None, slot: int
) -> pl.DataFrame:
    summary = fit.summary_of(slot) if fit else dict.fromkeys(CANDIDATE_COLUMNS, np.empty(0))
    scores = fit.models[slot, rows, layout.SCORE] if fit else np.empty(0)
    columns = {key: column(key, summary[key][rows], MABLE[key]) for key in CANDIDATE_COLUMNS}
    flags = {"rejected": np.isinf(scores), "chosen": np.full(len(rows), slot == 0)}
    return block(series, columns | flags, name)


def _correlogram(data: PanelData, values: Floats, lags: int | None) -> tuple[Ints, dict[str, Any]]:
    ragged = data.ragged
    count = ragged.tally(~np.isnan(values))
    usual = np.maximum(10 * np.log10(np.maximum(count, 1)), 2 * data.calendar.period)
    shown = np.minimum(lags or usual.astype(np.int64), count - 1)
    correlations = autocorrelations(values, ragged, max(int(shown.max()), 1))
    rows, places = at = np.nonzero(np.arange(correlations.shape[1]) < shown[:, None])
    return rows, {
        "lag": places + 1,
        "acf": correlations[at],
        "pacf": partial_autocorrelations(correlations)[at],
        "bound": 1.96 / np.sqrt(count[rows]),
    }
