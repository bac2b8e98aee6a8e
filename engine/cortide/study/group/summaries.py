"""What is written beside a measure: its further tables, and the group's source maps and peaks."""

import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from cortide.outputs.folder import OutputFolder, file_name
from cortide.study.group.findings import measure_findings
from cortide.study.measures.measure import Measure
from cortide.study.results.findings import FINDINGS, fixed_map_file
from cortide.study.results.layout import each_map
from cortide.study.results.leakage import Leakage
from cortide.study.results.maps import mean_source_maps, write_maps
from cortide.study.results.netcdf import write_netcdf
from cortide.study.results.reading import FORMAT_VERSION
from cortide.study.results.writing import Files, write_tables
from cortide.study.settings.study import Study
from cortide_atlases.parcellation import Atlas, mni_positions
from cortide_runtime.errors import naming


def write_summaries(
    output: OutputFolder,
    name: str,
    study: Study,
    dataset: xr.Dataset,
    atlas: Atlas,
    leakage: Leakage | None,
    fixed_maps: xr.DataArray | None,
) -> Files:
    """Write a measure's further tables, findings and source maps.

    ``fixed_maps`` are the subjects' maps through the fixed filter, if their own cannot locate it.
    """
    measure = study.measures[name]
    with naming(f"measures.{name}"):
        tables = measure.further_tables(dataset)
    if (findings := measure_findings(name, study, dataset, atlas, fixed_maps)) is not None:
        tables[FINDINGS] = findings
    if fixed_maps is not None:
        mean = measure.scale.mean(fixed_maps)
        write_maps(output, f"measures/{file_name(name)}.fixed", mean)
        with output.writing(fixed_map_file(name)) as path:
            write_netcdf(path, mean.to_dataset().assign_attrs(format_version=FORMAT_VERSION))
    if (sources := mean_source_maps(dataset, measure.scale)) is not None:
        write_maps(output, f"measures/{file_name(name)}", sources)
        tables["peaks"] = _peak_table(sources, measure, atlas, leakage if measure.leaks else None)
    return write_tables(output, "measures", name, tables)


def _peak_table(
    maps: xr.DataArray, measure: Measure, atlas: Atlas, leakage: Leakage | None
) -> pd.DataFrame:
    tables = []
    for labels, values in each_map(maps):
        peaks = atlas.peaks(values, count=3)
        if leakage:
            rows = KDTree(mni_positions(values)).query(peaks[["x", "y", "z"]].to_numpy())[1]
            marks = leakage.marks(measure.scale.size(values), values.notnull())
            peaks = peaks.assign(**{str(name): mark.values[rows] for name, mark in marks.items()})
        tables.append(peaks.assign(**labels)[[*labels, *peaks]])
    return pd.concat(tables, ignore_index=True)
