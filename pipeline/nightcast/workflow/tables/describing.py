"""One series' models as text, in the manner of fable's report()."""

from typing import Any

import polars as pl

WIDTH, BAR, SHOWN_STEPS = 80, 12, 28


def describe_models(
    mable: pl.DataFrame,
    coefficients: pl.DataFrame,
    effects: pl.DataFrame | None = None,
    explanation: pl.DataFrame | None = None,
) -> str:
    """From one series' rows of these tables."""
    texts = []
    for row in mable.iter_rows(named=True):
        of_model = pl.col("model") == row["model"]
        moved = [] if effects is None else _effects(effects.filter(of_model))
        moved += [] if explanation is None else _explanation(explanation.filter(of_model))
        texts.append("\n".join([_describe(row, coefficients.filter(of_model)), *moved]))
    return "\n\n".join(texts)


def describe_final(final: pl.DataFrame, totals: pl.DataFrame | None = None) -> str:
    """From one series' rows of `final` and `final_totals`."""
    if final.is_empty():
        return "Final forecast: none"
    steps = final.select(final.columns[final.columns.index("model") - 1 :])
    steps = steps.rename({steps.columns[0]: "__time"})

    def line(when: str, row: dict[str, Any]) -> str:
        bounds = [(x[3:], row[x], row[f"hi_{x[3:]}"]) for x in row if x.startswith("lo_")][-1:]
        parts = [f"    {when}  {row['value']:10.6g}"]
        parts += [
            f"{x.replace('_', '.')}%: {lo:.6g} to {hi:.6g}"
            for x, lo, hi in bounds
            if lo is not None
        ]
        parts += [f"revenue {row['revenue']:,.2f}"] if row.get("revenue") is not None else []
        if row["value"] != row["baseline"] or row.get("comment"):
            parts += [f"overridden from {row['baseline']:.6g}", row.get("comment") or ""]
        return "  ".join(parts).rstrip()

    value, baseline = steps["value"].sum(), steps["baseline"].sum()
    title = f"Final forecast, by {steps['model'][0]}: {value:.6g} in all"
    lines = [title + (f", overridden from {baseline:.6g}" if value != baseline else "")]
    is_shown = (pl.int_range(pl.len()) < SHOWN_STEPS) | (pl.col("value") != pl.col("baseline"))
    lines += [line(str(row["__time"]), row) for row in steps.filter(is_shown).iter_rows(named=True)]
    spans = pl.DataFrame() if totals is None else totals[:, totals.columns.index("model") :]
    for row in spans.iter_rows(named=True):
        lines.append(line(f"{row['start']} to {row['end']}", row))
    return "\n".join(lines)


def _effects(effects: pl.DataFrame) -> list[str]:
    rows = effects.select(effects.columns[-4:]).rows()
    width = max((len(term) for term, *_ in rows), default=0)
    lines = [
        f"    {term:{width}}  {total:+12.5g} in all"
        + (f", at most {peak:+.5g} at {time}" if peak else "")
        for term, total, peak, time in rows
    ]
    return ["", "Effects on the forecast, against usual values:", *lines] if lines else []


def _explanation(explanation: pl.DataFrame) -> list[str]:
    """A line for each of the first steps, with a bar that is as long as its mean is large."""
    steps = explanation.select(time=pl.nth(-3).cast(pl.String), term=pl.nth(-2), value=pl.nth(-1))
    steps = steps.group_by("time", maintain_order=True).agg("term", "value").head(SHOWN_STEPS)
    lines, largest = [], steps.select(pl.col("value").list.sum().abs().max().fill_null(0)).item()
    for time, terms, values in steps.iter_rows():
        parts = (f"{value:+.4g} {term}" for term, value in zip(terms, values, strict=True) if value)
        bar = "#" * round(BAR * max(sum(values), 0) / (largest or 1))
        lines.append(f"    {time}  {bar:{BAR}} {sum(values):9.5g} = {' '.join(parts) or 0}")
    return ["", "The forecast, explained:", *lines] if lines else []


def _describe(row: dict[str, Any], coefficients: pl.DataFrame) -> str:
    lines = [f"Model {row['model']}: {row['spec'] or 'none'}"]
    if row["status"] != "ok":
        lines.append(f"Status: {row['status']}")
    if row["note"]:
        lines.append(f"Note: {row['note']}")
    if row["box_cox_lambda"] is not None:
        power = row["box_cox_lambda"]
        lines.append(f"Transformation: {f'Box-Cox, lambda = {power:.4g}' if power else 'log'}")
    if row["members"]:
        lines.append(f"Members: {row['members']}")
    if coefficients.height:
        are_shares = coefficients.height > 1 and abs(sum(coefficients["estimate"]) - 1) < 1e-9
        title = "Importance of the features" if are_shares else "Coefficients"
        lines += ["", f"{'Weights' if row['members'] else title}:", *_grid(coefficients)]
    figures = [
        _figures(row, sigma2="sigma^2 estimated as {:.5g}", log_lik="log likelihood={:.2f}"),
        _figures(row, aic="AIC={:.2f}", aicc="AICc={:.2f}", bic="BIC={:.2f}"),
        _figures(row, process_mean="mean of the differenced series={:.5g}")
        if row["d"] or row["seasonal_d"]
        else _figures(row, process_mean="mean={:.5g}"),
    ]
    if row["lb_pvalue"] is not None:
        figures.append(
            f"Ljung-Box Q={row['lb_stat']:.2f} at lag {row['lb_lag']}, less {row['lb_dof']} "
            f"degrees of freedom: p={row['lb_pvalue']:.3f}"
        )
    return "\n".join([*lines, "", *filter(None, figures)]).rstrip()


def _figures(row: dict[str, Any], **formats: str) -> str:
    return "   ".join(
        form.format(row[key]) for key, form in formats.items() if row[key] is not None
    )


def _grid(coefficients: pl.DataFrame) -> list[str]:
    """Terms across the page, wrapped, with standard errors beneath if there are any."""
    margins = ["    ", "    ", "s.e."][: 3 if coefficients["std_error"].count() else 2]
    lines: list[str] = []
    for term, *figures in coefficients.select("term", "estimate", "std_error").iter_rows():
        cells = [term, *map(_number, figures)]
        width = max(map(len, cells)) + 2
        if not lines or len(lines[-1]) + width > WIDTH:
            lines += margins
        for k in range(len(margins)):
            lines[k - len(margins)] += cells[k].rjust(width)
    return lines


def _number(value: float | None) -> str:
    if value is None:
        return ""
    return f"{value:.4f}" if 1e-3 <= abs(value) < 1e7 else f"{value:.3g}"
