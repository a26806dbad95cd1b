"""Long chains of predecessors."""

import polars as pl
import pytest

from nightcast.errors import InputError
from nightcast.series import Layout, read_panel
from nightcast.series.tidying.predecessors import inherit

LAYOUT = Layout(key="k", index="t", response="y")
ROWS = pl.DataFrame({"k": range(13), "t": range(13), "y": range(1, 14)}).cast({"y": float})


def test_a_chain_lends_along_its_length_and_reads_the_table_no_more_often_than_a_pair():
    def reads(count):
        found = []
        rows = ROWS.lazy().map_batches(lambda rows: found.append(1) or rows)
        links = pl.LazyFrame({"k": range(1, count), "like_k": range(count - 1)})
        inherit(rows, LAYOUT, links).rows.collect()
        return len(found)

    assert reads(12) == reads(2)
    links = pl.DataFrame({"k": range(1, 12), "like_k": range(11)})
    values = read_panel(ROWS, LAYOUT, predecessors=links).values.tolist()
    assert values == [y for k in range(12) for y in range(1, k + 2)] + [13]


def test_a_factor_that_would_overflow_is_refused():
    with pytest.raises(InputError, match="Line 2"):
        read_panel(ROWS, LAYOUT, predecessors=pl.DataFrame({"k": 1, "like_k": 0, "factor": 1e308}))
