from pathlib import Path
from runpy import run_path

import numpy as np
import pytest

import cortide as ct
from cortide.study.measures import MEASURES
from factories import SENSOR_STUDY, read_tsv, sensor_study


def test_one_file_and_one_line_give_a_table_a_contrast_and_figures(tmp_path, monkeypatch):
    module = run_path(str(Path(__file__).with_name("roughness.py")))
    monkeypatch.setitem(MEASURES, "roughness", module["Roughness"])
    text = SENSOR_STUDY.split("[measures")[0] + (
        '[measures.rough]\nkind = "roughness"\nlevel = "sensor"\n'
        '[contrasts.c]\nmeasure = "rough"\na = "on"\nb = "off"'
    )
    folder = ct.run(sensor_study(tmp_path, 7, text)).folder
    table = read_tsv(folder / "measures/rough.tsv").query("condition == 'off'")
    assert table.value.mean() == pytest.approx(1e-5 * 2 / np.sqrt(np.pi), rel=0.01)  # white noise
    assert read_tsv(folder / "contrasts/c.tsv").query("p_corrected < 0.05").channel.tolist() == [
        "Oz"
    ]
    assert {"rough_on.png", "c.png"} < {path.name for path in folder.glob("figures/*")}
