"""What is written beside a measure: its further tables, and the group's source maps and peaks."""

import pandas as pd
import xarray as xr

from cortide.outputs.folder import OutputFolder, file_name
from cortide.study.measures.base import Measure
from cortide.study.results.layout import each_map
from cortide.study.results.maps import mean_source_maps, write_maps
from cortide.study.results.writing import Files, write_tables
from cortide_atlases.atlas import Atlas


def write_summaries(
    output: OutputFolder, name: str, measure: Measure, dataset: xr.Dataset, atlas: Atlas
) -> Files:
    tables = measure.further_tables(dataset)
    if (sources := mean_source_maps(dataset, measure.scale)) is not None:
        write_maps(output, f"measures/{file_name(name)}", sources)
        tables["peaks"] = _peak_table(sources, atlas)
    return write_tables(output, "measures", name, tables)


def _peak_table(maps: xr.DataArray, atlas: Atlas) -> pd.DataFrame:
    tables = []
    for labels, values in each_map(maps):
        peaks = atlas.peaks(values, count=3)
        tables.append(peaks.assign(**labels)[[*labels, *peaks]])
    return pd.concat(tables, ignore_index=True)
