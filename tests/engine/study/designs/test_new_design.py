from pathlib import Path
from runpy import run_path

import pytest

from cortide.study.designs import DESIGNS
from factories import read_tsv, run_text, save_trials, status_of

STUDY = """
recordings.path = "{subject}-epo.fif"
epochs.conditions = { on = "on", off = "off" }
measures.p = { kind = "power", band = [4, 20], level = "sensor" }
contrasts.c = { measure = "p", a = "on", b = "off", test = "sign", pool = true, correction = "none" }
"""


@pytest.mark.usefixtures("without_figures")
def test_one_file_and_one_line_give_a_table_a_sham_and_a_sentence(tmp_path, monkeypatch, rng):
    monkeypatch.setitem(DESIGNS, "sign", run_path(str(Path(__file__).with_name("sign.py")))["SIGN"])
    for number in range(7):
        on, off = rng.standard_normal((2, 8, 3, 64))
        save_trials(tmp_path, number, {"on": 2 * on, "off": off})
    results = run_text(tmp_path, STUDY)
    assert read_tsv(results.folder / "contrasts/c.tsv").p.item() == 2 / 2**7
    assert "between on and off: it was higher for on by a median" in results.manifest["findings"][0]
    methods = (results.folder / "methods.txt").read_text()
    assert "compared “on” with “off” in 7 subjects, by a sign test" in methods
    assert results.manifest["designs"]["c"]["sham"]["kind"] == "dealt"
    assert status_of("sham", tmp_path / "study.toml", "--count", 3) == 0
    assert read_tsv(results.folder / "sham/c.tsv").p_corrected.median() > 0.05
