import numpy as np
import polars as pl
import pytest

from nightcast.series import Layout, read_panel


@pytest.fixture(scope="session")
def read():
    """Read columns as a panel whose index is `t`, response `y` and key, if there is one, `k`."""

    def read(t, y=None, k=None, **options):
        columns = {"t": t, "y": np.arange(1.0, len(t) + 1) if y is None else y}
        if k is not None:
            columns["k"], options["key"] = k, "k"
        return read_panel(pl.DataFrame(columns), Layout(index="t", response="y", **options))

    return read


@pytest.fixture(scope="session")
def ahead():
    """The times that follow a series' end."""

    def ahead(panel, steps=2, row=0):
        return panel.times([row] * steps, panel.lengths[row] + np.arange(steps)).to_list()

    return ahead
