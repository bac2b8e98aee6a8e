import pandas as pd
import xarray as xr

from cortide.study.results import tables


def test_blocks_of_rows_make_up_the_table(rng, monkeypatch):
    coords = {"subject": ["a"], "condition": ["x", "y"], "time": range(7), "channel": list("pqr")}
    values = xr.DataArray(rng.random((1, 2, 7, 3)), coords)
    counts = xr.DataArray([[4, 5]], dims=("subject", "condition"))
    dataset = xr.Dataset({"value": values, "n_windows": counts, "n_trials": counts})
    monkeypatch.setattr(tables, "_MOST_ROWS", 10)
    blocks = list(tables.rows_in_blocks(dataset))
    assert max(map(len, blocks)) <= 10
    pd.testing.assert_frame_equal(pd.concat(blocks, ignore_index=True), tables.rows_of(dataset))
