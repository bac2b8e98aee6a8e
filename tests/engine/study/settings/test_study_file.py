import re

import pytest

import cortide as ct
from cortide.sections import Section
from cortide.study.measures import MEASURES
from factories import ROOT, SENSOR_STUDY, sensor_study, write_study

CONTRAST = '[contrasts.c]\nmeasure = "tracking"\na = "on"\nb = "off"\n'


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return sensor_study(tmp_path_factory.mktemp("mistakes"), 2).parent


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("window =", "windw =", 'epochs: "windw".*Did you mean "window"'),
        ("[epochs]", "[epoch]", 'Did you mean "epochs"'),
        ("window = 1.0", "notch = 50", r"belongs under \[preprocess\]"),
        ("window = 1.0", 'output = "x"', "top of the file"),
        ("window = 1.0", 'window = "1 s"', "epochs.window cannot be '1 s'.*number"),
        ("window = 1.0", "window = 3.0", "window of 3 s cannot be cut"),
        ("window = 1.0", "overlap = 50", "epochs.overlap.*less than 1, not 50"),
        ("window = 1.0", "reject = { eeg = 200 }", "200e-6"),
        ("tmax = 2.25", "", "epochs.tmax is missing"),
        ("tmax = 2.25", "tmax = 0.1", "later than tmin"),
        ("tmax = 2.25", "tmax = 2,25", "decimal point"),
        ("[12]", "[13]", 'conditions.off.*event 13.*"11" .12., "12" .12.'),
        ("[12]", "[11]", "belongs to the conditions on, off"),
        ('"stimulus_coherence"', '"stimulus_coherance"', 'kind.*Did you mean "stimulus_coherence"'),
        ('"PHOTO"', '"FOTO"', 'no usable channel "FOTO". Did you mean "PHOTO"'),
        ('"PHOTO"', '"s{trial}.txt"', "stimulus_rate"),
        ('"PHOTO"', '"s{trial}.wav"', "No file matches"),
        ('"sensor"', '"sensors"', 'tracking.level.*Did you mean "sensor"'),
        ('"sensor"', "sensor", "in quotes"),
        ("[4, 30]", "[4, 130]", "measures.tracking.*Nyquist"),
        ("[4, 30]", "[30, 4]", "measures.tracking.band.*rising"),
        ("[epochs]", "[preprocess]\nband = [1, 20]\n[epochs]", "30 Hz.*keeps only 1 to 20"),
        ("[epochs]", '[preprocess]\nreference = "M1"\n[epochs]', "preprocess.reference"),
        ("[epochs]", '[inverse]\nmethod = "loreta"\n[epochs]', "inverse.method.*Did you mean"),
        ("[epochs]", '[head]\natlas = "glaser"\n[epochs]', 'head.atlas.*Did you mean "glasser"'),
        ("[epochs]", '[cluster]\nmemory = "8G"\n[epochs]', 'cluster.memory.*as in "8GB"'),
        ("window = 1.0", "overlap = 1.0", "epochs.overlap.*a fraction of the window"),
        ("window = 1.0", "baseline = [0, 1]", "baseline.*in each measure's own table"),
        ("window = 1.0", "drop = { a = [40, 45] }", r"two brackets, as in \[\[40, 45"),
        ("{subject}", "{subjct}", 'Did you mean "subject"'),
        ("_raw.fif", ".edf", "No file matches.*holds: 001_raw.fif"),
        ('path = "{subject}_raw.fif"', "", r"recordings\[1\]: Give either path"),
        ('b = "off"', 'b = "of"', 'contrasts.c.*Did you mean "off"'),
        ('b = "off"', 'b = "surrogate"', "Set surrogate"),
        ('measure = "tracking"', 'measure = "trackin"', 'Did you mean "tracking"'),
        ('stimulus = "PHOTO"', 'frequency = 6\nsurrogate = "reversed"', "neighbours"),
    ],
)
def test_a_mistake_is_named_before_any_work(folder, old, new, message):
    assert old in SENSOR_STUDY + CONTRAST
    study = write_study(folder, (SENSOR_STUDY + CONTRAST).replace(old, new))
    with pytest.raises(ct.InputError, match=re.compile(message, re.DOTALL)):
        ct.run(study)
    assert not (folder / "results").exists()


def all_sections(section=Section):
    return [section, *(s for child in section.__subclasses__() for s in all_sections(child))]


def test_every_setting_and_measure_is_documented():
    import cortide.study.settings.study  # noqa: F401

    page = (ROOT / "docs/study-file.md").read_text()
    keys = {key for section in all_sections() for key in section.model_fields} | set(MEASURES)
    assert not [key for key in keys if not re.search(rf"`\[*{key}(\.NAME)?\]*`", page)]
