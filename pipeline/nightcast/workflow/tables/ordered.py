"""Sums and means of a group that round alike, whatever the threads."""

import polars as pl


def ordered_sum(values: pl.Expr) -> pl.Expr:
    return values.sort().cum_sum().last()


def ordered_mean(values: pl.Expr) -> pl.Expr:
    """Of those that are not null."""
    return ordered_sum(values) / values.count()
