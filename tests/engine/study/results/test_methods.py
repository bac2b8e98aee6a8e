import re
from pathlib import Path
from runpy import run_path

import numpy as np
import pytest

from cortide.inverse.solvers import SOLVERS
from cortide.study.measures import MEASURES
from cortide.study.measures.derived import Derived
from cortide.study.measures.recorded import Recorded
from cortide.study.report.methods import methods_chapter
from cortide.study.report.prose import sources
from cortide.study.report.prose.citing import as_bibtex, cite, cited_in, in_words
from cortide.study.report.prose.measures import measure_text
from cortide.study.report.prose.references import REFERENCES
from cortide.study.settings.reading import read_study
from cortide.wording import spread
from factories import EXAMPLES, SENSOR_STUDY, flicker_raw, run_text, save_trials

pytestmark = pytest.mark.usefixtures("without_figures")

TESTS = """
[preprocess]
band = [1, 40]
resample = 100

[contrasts.paired]
measure = "tracking"
a = "on"
b = "off"

[contrasts.by_group]
measure = "tracking"
a = "on"
groups = "group"
correction = "fdr"
tail = "greater"
alpha = 0.01
n_permutations = 20

[contrasts.hopeless]
measure = "tracking"
a = "off"
b = "chance"
within = "by_group"

[anovas.both]
measure = "tracking"
factors = { condition = ["on", "off"] }
where = { channel = ["O1", "Oz"] }

[models.mixed]
measure = "tracking"
formulas = "value ~ condition + (1 | subject)"
pool = true

[overrides.2]
preprocess.bads = ["Cz", "Pz"]

[report]
simulated = true
"""
SOURCES = """
[[recordings]]
path = "{subject}-epo.fif"

[head]
spacing = "ico3"
bem_vertices = 642
atlas = "desikan-killiany"

[measures.alpha]
kind = "power"
band = [8, 13]

[overrides.01]
inverse.method = "dspm"
"""


def written(folder, text):
    """The prose, once its citations, its list of references and the BibTeX are seen to agree."""
    results = run_text(folder, text)
    chapter = methods_chapter(read_study(folder / "study.toml"), results)
    prose, listed = chapter.description.split("\nReferences\n")
    cited = set(
        re.findall(r"[(;] ?([^\d();]+?)(?: et al\.| and [^\d();]+)?, (\d{4})(?=[);])", prose)
    )
    lines = [re.match(r"([^,]+),.*?\((\d{4})\)", line).groups() for line in listed.splitlines()]
    bibtex = chapter.code.replace("{\\'e}", "é")
    entries = re.findall(r"author = \{([^,]+),.*?year = \{(\d{4})", bibtex, re.DOTALL)
    assert sorted(cited) == sorted(lines) == sorted(entries)
    assert not re.search(r"\(s\)|None\b(?! had)|\bnan\b|  | [.,]", prose)
    return prose


def test_a_group_is_described_by_its_real_numbers(tmp_path):
    for subject, pairs in enumerate([4, 6, 6, 6, 6, 7, 6], 1):
        raw = flicker_raw(np.random.default_rng(subject), codes=(11, 12) * pairs)
        raw.save(tmp_path / f"{subject}_raw.fif")
    (tmp_path / "8_raw.fif").write_text("broken")
    rows = "".join(f"{n}\t{'young' if n % 2 else 'old'}\n" for n in range(1, 9))
    (tmp_path / "people.tsv").write_text(f"subject\tgroup\n{rows}")
    prose = written(tmp_path, f'exclude = ["7"]\nparticipants = "people.tsv"{SENSOR_STUDY}{TESTS}')
    for phrase in (
        "Simulated EEG data from 6 subjects",
        "Subject 7 was excluded",
        "1 further subject (8) could not be analysed",
        "1 recording, with a median of 38 s (range 26 to 44 s) of data, sampled at 200 Hz",
        "for preprocessing in subject 2",
        "removed a median of 0 channels (range 0 to 2)",
        "a median of 6 EEG channels (range 4 to 6)",
        "band-pass filtered to 1\N{EN DASH}40 Hz",
        "resampled to 100 Hz",
        "from 0.25 to 2.25 s of each trial was cut into 1 s windows with 50% overlap",
        "6 trials (range 4 to 7) yielding a median of 18 windows (range 12 to 21)",
        "two-sided paired permutation t-test, with all 64 possible permutations",
        "across 6 channels by the maximum statistic (Nichols and Holmes, 2002)",
        "(old minus young) in 6 subjects, by a one-sided (upper tail) between-subjects",
        "12 windows per subject and condition were used",
        "Groups were compared by Welch's statistic",
        "= 0.01.",
        "one-way repeated-measures ANOVA",
        "across 2 channels for the false discovery rate",
        "to 12 observations",
        "“hopeless” gave no p-values",
    ):
        assert phrase in prose
    assert not re.search("ICA|Blinks|Lead fields|leakage|notch|screened", prose)


def test_one_subject_is_described_with_the_inverse_that_ran(tmp_path, rng):
    save_trials(tmp_path, 1, {"rest": rng.standard_normal((9, 24, 128))})
    prose = written(tmp_path, SOURCES)
    for phrase in (
        "EEG data from 1 subject were",
        "No channel was removed, and 24 EEG channels entered",
        "the subject with 9 trials",
        "0.3, 0.006 and 0.3 S/m",
        "1,284 sources on the cortical surface",
        "(Dale et al., 2000)",
        "SNR of 3, and depth weighting had an exponent of 0.8",
        "rank was 23",  # the average reference takes one
        "68 parcels",
        "resolution matrix (Hauk et al., 2022)",
    ):
        assert phrase in prose
    assert not re.search("Simulated|beamformer|median of 9|subjects|linkage", prose)


def test_shared_steps_are_said_once_and_as_they_ran(tmp_path):
    flicker_raw(np.random.default_rng(0)).save(tmp_path / "1_raw.fif")
    text = """
    recordings = [{ path = "{subject}_raw.fif" }]
    preprocess = { band = [2, 40], find_bads = true, good = ["Oz"] }
    ica.n_components = 3
    measures.early = { kind = "evoked", level = "sensor", tmax = 0.5 }
    measures.late = { kind = "evoked", level = "sensor", baseline = [0, 0.1] }
    [epochs]
    conditions = { on = [11], off = [12] }
    differences = { change = ["on", "off"] }
    tmin = 0
    tmax = 1
    """
    prose = written(tmp_path, text)
    assert prose.count("“change” was the average of “on” minus that of “off”") == 1
    assert "fitted at 2\N{EN DASH}40 Hz" in prose
    assert "The screening spared channel Oz." in prose


def test_every_kind_of_measure_has_its_sentence():
    assert all(
        kind.describe not in (Recorded.describe, Derived.describe) for kind in MEASURES.values()
    )
    assert set(sources.INVERSES) == set(SOLVERS)
    found = [m for path in EXAMPLES.glob("*.toml") for m in read_study(path).measures.values()]
    further = {"evoked": {}, "dipole": {"times": 0.1}, "cortical_wave": {"frequency": 10}}
    further |= {"aperiodic": {}, "response_function": {"stimulus": "PHOTO"}}
    further |= {"graph": {"measure": "links"}, "peak": {"measure": "wave", "time": [0.1, 0.2]}}
    found += [MEASURES[kind](kind=kind, **settings) for kind, settings in further.items()]
    assert {measure.kind for measure in found} == set(MEASURES)
    for measure in found:
        text = measure_text("x", measure)
        assert re.fullmatch(r"For “x”, [a-z].{40,}\.", text)
        assert not re.search(r"None|[\[\]{}]|  | [.,]|,,", text)


def test_a_new_kind_of_measure_has_one_too():
    kind = run_path(str(Path(__file__).parents[1] / "measures/roughness.py"))["Roughness"]
    text = measure_text("rough", kind(kind="roughness", level="sensor"))
    assert text == "For “rough”, roughness was computed at each sensor."


def test_each_reference_is_found_by_its_citation_and_is_sound_bibtex():
    for key in REFERENCES:
        assert cited_in(f"As before {cite(key)}.") == [key]
        entry = as_bibtex(key)
        assert entry.isascii() and entry.count("{") == entry.count("}")
    assert cite("VanVeen1997", "Maris2007") == "(Van Veen et al., 1997; Maris and Oostenveld, 2007)"
    assert r"H{\"a}m{\"a}l{\"a}inen, M. S. and Ilmoniemi" in as_bibtex("Hamalainen1994")
    assert in_words("Sarvas1987").startswith("Sarvas, J. (1987). Basic mathematical")


def test_numbers_agree_with_their_nouns():
    assert spread([1, 1], "trial") == "1 trial"
    assert spread([1, 2, 3000, 1], "trial") == "a median of 1.5 trials (range 1 to 3,000)"
