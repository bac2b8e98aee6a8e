"""What makes the output folder a BIDS derivative."""

import json
from importlib.metadata import version
from pathlib import Path

import xarray as xr

from cortide.study.layout import measure_table
from cortide.study.output_folder import OutputFolder, file_name
from cortide.study.results import write_table
from cortide.study.settings import Study

_OUTSIDE_THE_STANDARD = (
    "anovas/ components/ contrasts/ figures/ measures/ models/ manifest.json *.html *_measure.tsv"
)


def write_derivative(study: Study, datasets: dict[str, xr.Dataset], output: OutputFolder) -> None:
    roots = [
        Path(root).resolve() for root in dict.fromkeys(e.bids for e in study.recordings) if root
    ]
    description = {
        "Name": study.report.title or "Cortide results",
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "Cortide", "Version": version("cortide")}],
        "SourceDatasets": [{"URL": root.as_uri()} for root in roots],
    }
    texts = {"dataset_description.json": json.dumps(description, indent=1)}
    for name, text in (texts | {".bidsignore": _OUTSIDE_THE_STANDARD.replace(" ", "\n")}).items():
        with output.writing(name) as path:
            path.write_text(text + "\n", "utf-8")
    for name in set(study.measures) & set(datasets) if roots else ():
        label = "".join(
            part[:1].upper() + part[1:] for part in file_name(name).replace("-", "_").split("_")
        )
        for subject in datasets[name]["subject"].values:
            folder, table = (
                f"sub-{file_name(subject)}",
                measure_table(datasets[name].sel(subject=[subject])),
            )
            write_table(output, f"{folder}/{folder}_desc-{label}_measure.tsv", table)
