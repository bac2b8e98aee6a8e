"""Each kind of fault that finds effects in noise. Channels are independent, so each is a repeat.

`make calibrate` does the same for every measure and design, in harder noise.
"""

import re
from itertools import product

import mne
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cortide as ct
from cortide.inverse.lead_fields import lead_field_of
from cortide.simulate.signals import coloured_noise
from cortide_forward.mirror import mirrored_info
from factories import save_trials, scalp_names, status_of, write_study

pytestmark = pytest.mark.usefixtures("without_figures")
START = 'recordings.path = "{subject}-epo.fif"\n'
HEAD = 'head = { model = "sphere", spacing = "ico3", atlas = "desikan" }\n'
CHANNELS = scalp_names(100)
TURNS = 2 * np.pi * np.arange(128) / 64


def run(folder, text):
    return ct.run(write_study(folder, START + text), progress=False)


def assert_valid(p):
    """It fails by chance once in a thousand times."""
    p = np.ravel(p)
    assert (~(p > 0.05)).sum() <= stats.binom.ppf(0.999, len(p), 0.05)


def said(results, name):
    return " ".join(results.manifest["corrections"][name])


COUNTS = """
participants = "people.tsv"
epochs = { conditions = { many = "many", few = "few" }, window = 1.0 }
measures.c = { kind = "stimulus_coherence", level = "sensor", frequency = 10 }
measures.e = { kind = "evoked", level = "sensor" }
[contrasts]
paired = { measure = "c", a = "many", b = "few", correction = "none" }
unmatched = { measure = "c", a = "many", b = "few", correction = "none", match = false }
groups = { measure = "c", a = "many", groups = "group" }
age = { measure = "c", a = "many", covariate = "age", correction = "none" }
spread = { measure = "e", a = "many", covariate = "age", correction = "none" }
chance = { measure = "c", a = "few", b = 0, correction = "none" }
[anovas]
anova = { measure = "c", factors = { condition = ["many", "few"] } }
friedman = { measure = "c", factors = { condition = ["many", "few"] }, test = "friedman" }
"""


@pytest.fixture(scope="module")
def unequal(tmp_path_factory):
    """The first channel responds in one condition, and most in the old. Subject 16 is very short."""
    folder, generator = tmp_path_factory.mktemp("counts"), np.random.default_rng(0)
    rows = [f"{n:02d}\t{'old' if n >= 8 else 'young'}\t{20 + 3 * n}" for n in range(17)]
    (folder / "people.tsv").write_text("\n".join(["subject\tgroup\tage", *rows]))
    for number, count in enumerate([18] * 8 + [6] * 8 + [1]):
        many, few = (generator.standard_normal((n, 100, 128)) for n in (count, count // 3 or 1))
        many[:, 0] += (1.5 if number >= 8 else 0.3) * np.sin(10 * TURNS)
        save_trials(folder, number, {"many": many, "few": few})
    return folder


def test_unequal_counts_are_no_effect_in_any_design(unequal):
    results = run(unequal, COUNTS)
    tests = results.contrasts | results.anovas
    assert (tests.pop("unmatched")["p"] <= 0.05).mean() > 0.5
    for name, found in tests.items():
        assert_valid(found["p"].sel(channel=CHANNELS[1:]))
        assert (found["p"].sel(channel=CHANNELS[0]) <= 0.05) or name in ("chance", "spread")
    assert tests["groups"].n_subjects == 16
    assert "fewer than 5 windows in a condition: 16 (3)" in " ".join(results.manifest["warnings"])
    assert re.search("one block of 18 windows.*Welch", said(results, "groups"))
    assert "studentised" in said(results, "spread")
    assert "taken to mean chance" in said(results, "chance")
    assert (results.folder / "report.html").read_text().count("mean over blocks of 18") == 2


def test_a_job_array_that_is_sent_twice_leaves_only_the_group_step(unequal, capsys):
    study = write_study(
        unequal,
        'cache = "array"\n'
        + START
        + COUNTS.split("unmatched")[0]
        + 'g = { measure = "c", groups = "group" }',
    )
    numbers = [word for number in range(1, 18) for word in ("--number", number)]
    for pending in (True, False):
        assert status_of("run", study, *numbers) == 0
        capsys.readouterr()
        status_of("status", study)
        printed = capsys.readouterr().out
        assert ("done: 17" in printed, "\n  tested.c:" in printed) == (True, pending)


def test_shams_expose_a_biased_design_and_pass_a_sound_one(unequal, capsys):
    tests = """[contrasts]
    sound = { measure = "c", a = "many", b = "few" }
    biased = { measure = "c", a = "many", b = "few", match = false }
    groups = { measure = "c", a = "many", groups = "group", match = false, correction = "fdr", pool = true }
    number = { measure = "c", a = "many", b = 0.2 }
    """
    folder = run(unequal, COUNTS.split("[contrasts]")[0] + tests).folder
    before = {path: path.stat().st_mtime_ns for path in folder.glob("[cm]*/*")}
    assert status_of("sham", unequal / "study.toml", "--count", 6) == 0
    printed = capsys.readouterr().out
    assert re.findall(r"^(\w+): .*(TOO OFTEN|consistent|cannot be)", printed, re.M) == [
        ("sound", "consistent"),
        ("biased", "TOO OFTEN"),
        ("groups", "TOO OFTEN"),
        ("number", "cannot be"),
    ]
    table = pd.read_csv(folder / "sham/biased.tsv", sep="\t")
    assert (list(table), table.sham.tolist()) == (["sham", "p_corrected"], [1, 2, 3, 4, 5, 6])
    assert before == {path: path.stat().st_mtime_ns for path in before}


def test_chance_holds_on_an_alpha_peak_beside_another_stimulus_and_under_mixing(tmp_path, rng):
    for number in range(14):
        alpha = coloured_noise(rng, (1000, 512), 64, peak=10, width=0.3)[:, :128]
        samples = rng.standard_normal((10, 100, 128)) + alpha.reshape(10, 100, 128)
        samples += 2 * coloured_noise(rng, (10, 512), 64, peak=20)[:, None, :128]  # with no lag
        samples[:, 1] += 2 * np.sin(10 * TURNS)
        save_trials(tmp_path, number, {"all": samples + np.sin(12 * TURNS)})
    pairs = f'kind = "connectivity", level = "sensor", seeds = ["{CHANNELS[0]}"], band = [18, 22]'
    results = run(
        tmp_path,
        f"""epochs.window = 1.0
    [measures]
    c = {{ kind = "stimulus_coherence", level = "sensor", frequency = 10, surrogate = "neighbours" }}
    snr = {{ kind = "response", level = "sensor", frequency = 10 }}
    total = {{ kind = "response", level = "sensor", frequency = 10, spectrum = "total" }}
    wpli = {{ {pairs}, method = "wpli" }}
    coh = {{ {pairs}, method = "coh" }}
    [contrasts]
    neighbours = {{ measure = "c", b = "surrogate", correction = "none" }}
    snr_1 = {{ measure = "snr", b = 1, correction = "none" }}
    total_1 = {{ measure = "total", b = 1 }}
    lagged = {{ measure = "wpli", b = "chance", correction = "none" }}
    mixed = {{ measure = "coh", b = "chance" }}""",
    )
    for name in ("neighbours", "snr_1"):
        found = results.contrasts[name].squeeze()
        assert found["p"].sel(channel=CHANNELS[1]) <= 0.01
        assert_valid(found["p"].sel(channel=CHANNELS[2:]))
    assert_valid(results.contrasts["lagged"]["p"])
    assert results.table("total_1").p.isna().all()
    assert "no chance level" in results.manifest["untested"]["total_1"]
    assert "Mixing alone raises coh" in said(results, "mixed")


def test_baselines_are_centred(tmp_path, rng):
    for number in range(10):
        save_trials(tmp_path, number, {"all": rng.standard_normal((4, 100, 256))}, tmin=-2)
    text = """[measures]
    power = { kind = "power", level = "sensor", frequency = 20, tmin = 0, window = 0.5, baseline = [-0.5, 0] }
    [measures.change]
    kind = "time_frequency"
    level = "sensor"
    band = [16, 24]
    n_frequencies = 2
    step = 0.125
    tmin = -1.5
    tmax = 1.5
    baseline = [-1.5, 0]
    [contrasts]
    short = { measure = "power", b = "baseline", correction = "none" }
    decibels = { measure = "change", where = { time = [0.5, 1.25] }, b = 0, correction = "none" }
    """
    for found in run(tmp_path, text).contrasts.values():
        by_channel = found["effect"].mean([dim for dim in found.dims if dim != "channel"])
        assert stats.ttest_1samp(by_channel, 0).pvalue > 0.001


def test_a_beamformer_treats_spans_and_subjects_alike(tmp_path, rng):
    rows = [f"{number:02d}\t{'long' if number % 2 else 'short'}" for number in range(24)]
    (tmp_path / "people.tsv").write_text("\n".join(["subject\tgroup", *rows]))
    for number in range(24):
        save_trials(
            tmp_path,
            number,
            {"all": rng.standard_normal((60 if number % 2 else 15, 40, 128))},
            tmin=-1,
        )
    text = """participants = "people.tsv"
    epochs = { tmin = 0, tmax = 1 }
    inverse = { method = "lcmv", band = [8, 13] }
    measures.during = { kind = "power", band = [8, 13] }
    measures.before = { kind = "power", band = [8, 13], tmin = -1, tmax = 0 }
    contrasts.spans = { a = { measure = "during" }, b = { measure = "before" } }
    contrasts.groups = { measure = "during", groups = "group" }
    contrasts.unmatched = { measure = "during", groups = "group", match = false }
    """
    effects = {
        k: v["effect"].mean().item() for k, v in run(tmp_path, HEAD + text).contrasts.items()
    }
    decibels = {name: abs(10 * effect / np.log(10)) for name, effect in effects.items()}
    assert max(decibels["spans"], decibels["groups"]) < 0.4 < decibels["unmatched"]


def test_parcels_signs_and_mirrored_vertices(tmp_path, rng):
    """A lagged link between mirrored places, whose currents point either way in each subject."""
    forward = ct.make_forward(
        mne.create_info(scalp_names(40), 64.0, "eeg"), model="sphere", spacing="ico3"
    )
    lead = lead_field_of(forward)
    ends = [
        np.linalg.norm(1000 * lead.sources.mni - [x, -25, 60], axis=1).argmin() for x in (-40, 40)
    ]
    left, right = (lead.gain[:, end, 2:] / lead.gain[:, end, 2].std() for end in ends)
    for number in range(8):
        angle = 10 * TURNS + rng.uniform(0, 2 * np.pi, (12, 1, 1))
        link = left * np.cos(angle) + (-1) ** number * right * np.sin(angle)
        save_trials(tmp_path, number, {"all": link + rng.standard_normal((12, 40, 128))})
    text = """inverse.method = "sloreta"
    measures.link = { kind = "connectivity", frequency = 10, seeds = ["lh postcentral"], targets = ["rh postcentral"] }
    measures.power = { kind = "power", frequency = 10, level = "vertex" }
    contrasts.linked = { measure = "link", b = "chance" }
    contrasts.sides = { measure = "power", a = { hemisphere = "lh" }, b = { hemisphere = "rh" } }
    """
    results = run(tmp_path, HEAD + text)
    assert np.sign(results.table("link").value).sum() == 0
    assert results.table("linked").p.item() == 2 / 256
    # Each hemisphere is read as it is, and through the other's sources in the mirrored head.
    info = mne.create_info(scalp_names(40), 64.0, "eeg")
    mirrored = ct.make_forward(mirrored_info(info), model="sphere", spacing="ico3")
    mirrored["sol"]["row_names"] = info.ch_names
    logs = [
        np.log(ct.band_power(x, frequency=10, inverse=ct.make_inverse(own, x, method="sloreta")))
        for own in (forward, mirrored)
        for x in map(mne.read_epochs, tmp_path.glob("*-epo.fif"))
    ]
    left, right = (np.mean(logs[:8], axis=0) - np.mean(logs[8:], axis=0)).reshape(2, -1) / 2
    on_left, on_right = lead.sources.mni.reshape(2, -1, 3)
    mirror = np.linalg.norm(on_left[:, None] * [-1, 1, 1] - on_right, axis=2).argmin(axis=1)
    np.testing.assert_allclose(results.table("sides").effect, left - right[mirror], atol=1e-9)


def test_places_chosen_from_the_tested_data_are_corrected_over_all(tmp_path, rng):
    for number in range(10):
        trials = {name: rng.standard_normal((6, 12, 128)) for name in "ab"}
        for gain, samples in enumerate(trials.values(), 1):
            samples[:, :2] += 0.3 * gain * np.sin(10 * TURNS)
        save_trials(tmp_path, number, trials)
    test = 'measure = "c", a = "b", b = "a", correction = "bonferroni"'
    text = f"""epochs.conditions = {{ a = "a", b = "b" }}
    measures.c = {{ kind = "stimulus_coherence", level = "sensor", frequency = 10 }}
    [contrasts]
    both = {{ measure = "c", b = "chance" }}
    one = {{ measure = "c", a = "b", b = "chance" }}
    fair = {{ {test}, within = "both" }}
    circular = {{ {test}, within = "one" }}
    pooled = {{ {test}, within = "one", pool = true }}
    """
    results = run(tmp_path, text)
    for name, family in (("fair", 2), ("circular", 12)):
        table = results.table(name)
        assert (table.p_corrected / table.p).tolist() == pytest.approx([family] * 2)
    assert results.table("pooled").p.isna().all()


def test_models_count_every_place_and_take_a_predictor_at_its_own(tmp_path, rng):
    for number in range(6):
        amplitude = np.ones((12, 5, 1))
        amplitude[:, 0] = rng.lognormal(0, 0.5, (12, 1))
        rhythms = np.cos(10 * TURNS) * rng.lognormal(0, 0.3) + np.cos(20 * TURNS)
        save_trials(
            tmp_path, number, {"all": 10 * amplitude * rhythms + rng.standard_normal((12, 5, 128))}
        )
    text = """[measures]
    alpha = { kind = "power", level = "sensor", frequency = 10, per_trial = true }
    beta = { kind = "power", level = "sensor", frequency = 20, per_trial = true }
    [models.m]
    measure = "alpha"
    formulas = ["log(value) ~ (1 | subject)", "log(value) ~ log(beta) + (1 | subject)"]
    correction = "bonferroni"
    """
    rows = run(tmp_path, text).table("m").query("term == 'log_beta'")
    assert len(rows) < 5
    assert rows.estimate.iloc[0] == pytest.approx(1, abs=0.05)
    assert rows.p_corrected.iloc[0] == pytest.approx(5 * rows.p.iloc[0], abs=0)


def test_a_steep_background_is_no_resonance(tmp_path, rng):
    rates = range(6, 13)
    for number in range(10):
        noise = coloured_noise(rng, (7 * 4 * 60, 1024), 64)[:, :256].cumsum(axis=1)
        alpha = coloured_noise(rng, (len(noise), 1024), 64, peak=11)[:, :256]
        samples = (noise + 2 * alpha).reshape(7, 4, 60, 256)
        save_trials(tmp_path, number, {f"r{r}": x for r, x in zip(rates, samples, strict=True)})
    frequencies = ", ".join(f"r{rate} = {rate}" for rate in rates)
    text = f"""epochs.conditions = {{ {", ".join(f'r{rate} = "r{rate}"' for rate in rates)} }}
    [measures]
    iaf = {{ kind = "alpha_frequency" }}
    cycles = {{ kind = "cycle", level = "sensor", frequency = {{ {frequencies} }} }}
    profile = {{ kind = "resonance", measure = "cycles", rhythm = "iaf" }}
    [contrasts.r]
    measure = "profile"
    b = "chance"
    correction = "none"
    """
    results = run(tmp_path, text)
    assert_valid(results.table("r").p)
    assert results.table("profile.tests").p.min() > 0.001


def test_real_rest_cut_unequally_differs_only_between_eyes_closed_and_open(tmp_path, data):
    """Each person is in both groups: with 14 s of a recording, and with the rest of it."""
    entries, rows = [], ["subject\tpart"]
    for number, (part, crop) in product(range(1, 13), {"short": (0, 14), "long": (14, 59)}.items()):
        rows.append(f"{part}{number}\t{part}")
        for condition, file in (("open", "R01"), ("closed", "R02")):
            path = data / f"eegmmidb-rest/S{number:03d}{file}.edf"
            entries.append(
                f'{{ path = "{path}", subject = "{part}{number}", condition = "{condition}", crop = {list(crop)} }}'
            )
    (tmp_path / "people.tsv").write_text("\n".join(rows))
    text = f"""participants = "people.tsv"
    recordings = [{", ".join(entries)}]
    measures.wpli = {{ kind = "connectivity", level = "sensor", method = "wpli", seeds = ["Oz"], band = [8, 13] }}
    [contrasts]
    parts = {{ measure = "wpli", a = "open", groups = "part", pool = true }}
    unmatched = {{ measure = "wpli", a = "open", groups = "part", pool = true, match = false }}
    eyes = {{ measure = "wpli", a = "closed", b = "open", pool = true }}
    """
    p = {k: v["p"].item() for k, v in ct.run(write_study(tmp_path, text)).contrasts.items()}
    assert max(p["unmatched"], p["eyes"]) < 0.05 < p["parts"]


def test_folding_by_attention_is_matched_too(tmp_path, rng):
    """Every channel follows the left stimulus alone, and alike in both conditions."""
    for number in range(8):
        counts = {"a": 24, "b": 6}
        trials = {
            k: rng.standard_normal((n, 100, 128)) + np.sin(10 * TURNS) for k, n in counts.items()
        }
        save_trials(tmp_path, number, trials)
    text = """epochs.conditions = { a = "a", b = "b" }
    measures.c = { kind = "stimulus_coherence", level = "sensor", frequency = { l = 10, r = 14 } }
    measures.folded = { kind = "fold", measure = "c", attended = { a = "l", b = "r" } }
    contrasts.attention = { measure = "folded", a = "attended", b = "unattended" }
    """
    found = run(tmp_path, text).table("attention")
    assert_valid(found.p)
    assert stats.ttest_1samp(found.effect, 0).pvalue > 0.001


def test_single_trials_of_unequal_length_keep_every_side(tmp_path, rng, capsys):
    info, rows = mne.create_info(CHANNELS[:2], 64.0, "eeg"), ["subject\tage"]
    for number in range(8):
        rows.append(f"{number}\t{20 + 5 * number}")
        for condition, seconds in (("open", 60), ("closed", 20 if number % 2 else 60)):
            raw = mne.io.RawArray(1e-6 * rng.standard_normal((2, 64 * seconds)), info)
            raw.save(tmp_path / f"{number}_{condition}_raw.fif")
    (tmp_path / "people.tsv").write_text("\n".join(rows))
    text = """participants = "people.tsv"
    recordings.path = "{subject}_{condition}_raw.fif"
    measures.p = { kind = "power", level = "sensor", band = [8, 13], per_trial = true }
    contrasts.c = { measure = "p", a = "open", b = "closed" }
    models.m = { measure = "p", pool = true, formulas = "log(value) ~ abs(age - 30) + (1 | subject)" }
    """
    results = ct.run(study := write_study(tmp_path, text), progress=False)
    assert results.contrasts["c"].n_subjects == 8
    assert results.table("m.comparison").n_observations.item() == 16
    assert status_of("sham", study, "--count", 2) == 0
    assert pd.read_csv(results.folder / "sham/m.tsv", sep="\t").p_corrected.lt(1).all()


def test_a_beamformer_is_matched_when_only_an_untested_condition_differs_in_count(tmp_path, rng):
    rows = [f"{number:02d}\t{'long' if number % 2 else 'short'}" for number in range(12)]
    (tmp_path / "people.tsv").write_text("\n".join(["subject\tgroup", *rows]))
    for number in range(12):
        counts = {"rest": 6, "task": 60 if number % 2 else 1}
        save_trials(
            tmp_path, number, {k: rng.standard_normal((n, 40, 64)) for k, n in counts.items()}
        )
    text = """participants = "people.tsv"
    epochs.conditions = { rest = "rest", task = "task" }
    inverse = { method = "lcmv", band = [8, 13] }
    measures.alpha = { kind = "power", band = [8, 13] }
    contrasts.groups = { measure = "alpha", a = "rest", groups = "group", pool = true }
    contrasts.unmatched = { measure = "alpha", a = "rest", groups = "group", pool = true, match = false }
    """
    p = {k: v["p"].item() for k, v in run(tmp_path, HEAD + text).contrasts.items()}
    assert p["unmatched"] < 0.01 < p["groups"]


def test_a_model_of_raw_power_is_not_misled_by_unequal_counts(tmp_path, rng):
    """A geometric mean over blocks lies below one block's power."""
    for number in range(16):
        counts = {"many": 12, "few": 2}
        save_trials(
            tmp_path, number, {k: rng.standard_normal((n, 100, 64)) for k, n in counts.items()}
        )
    text = """epochs.conditions = { many = "many", few = "few" }
    measures.alpha = { kind = "power", level = "sensor", frequency = 10 }
    models.raw = { measure = "alpha", formulas = "value ~ condition + (1 | subject)" }
    """
    slopes = run(tmp_path, text).table("raw").query("term != 'Intercept'")
    assert_valid(slopes.p)
    assert stats.ttest_1samp(slopes.estimate, 0).pvalue > 0.001


def test_choices_and_averages_that_follow_the_noisier_side(tmp_path, rng):
    rows = [f"{n:02d}\t{'short' if n < 6 else 'long'}" for n in range(12)]
    (tmp_path / "people.tsv").write_text("\n".join(["subject\tgroup", *rows]))
    for number in range(12):
        counts = {"many": 8, "few": 1} if number < 6 else {"many": 16, "few": 2}
        save_trials(
            tmp_path, number, {k: rng.standard_normal((n, 100, 128)) for k, n in counts.items()}
        )
    results = run(
        tmp_path,
        """
        participants = "people.tsv"
        epochs.conditions = { many = "many", few = "few" }
        measures.e = { kind = "evoked", level = "sensor" }
        measures.p = { kind = "power", level = "sensor", frequency = 10, per_trial = true }
        [contrasts]
        any = { measure = "e", b = 0, tail = "greater", correction = "none", alpha = 0.2 }
        counts = { measure = "e", a = "few", b = "many", within = "any", pool = true }
        groups = { measure = "e", a = "few", groups = "group", within = "any", pool = true }
        ratio = { measure = "p", a = "many", b = "few", statistic = "log_f", tail = "greater", correction = "none", n_permutations = 200 }
        """,
    )
    assert set(results.manifest["untested"]) == {"counts", "groups"}
    assert abs(results.contrasts["ratio"]["log_f"].mean()) < 0.1  # a mean of logs gives -0.3


def test_a_choice_is_followed_through_a_chain_and_has_no_sham(tmp_path, rng, capsys):
    rows = [f"{n:02d}\t{n < 4}" for n in range(8)]
    (tmp_path / "people.tsv").write_text("\n".join(["subject\tgroup", *rows]))
    for number in range(8):
        save_trials(tmp_path, number, {name: rng.standard_normal((4, 40, 64)) for name in "ab"})
    results = run(
        tmp_path,
        """
        participants = "people.tsv"
        epochs.conditions = { a = "a", b = "b" }
        measures.e = { kind = "evoked", level = "sensor" }
        [contrasts]
        first = { measure = "e", a = "a", b = "b", correction = "none", alpha = 0.3 }
        second = { measure = "e", b = 0, correction = "none", within = "first", alpha = 0.5 }
        third = { measure = "e", a = "a", b = "b", within = "second", pool = true }
        groups = { measure = "e", groups = "group", pool = true }
        """,
    )
    assert "chosen by first" in results.manifest["untested"]["third"]
    assert status_of("sham", tmp_path / "study.toml", "--count", 3) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert "chosen by first" in printed and "no p could reach alpha" in printed
    assert "uncorrected" in printed and not (results.folder / "sham/third.tsv").exists()


def test_a_baseline_at_the_edge_of_the_data_is_centred(tmp_path, rng):
    save_trials(tmp_path, 0, {"a": rng.standard_normal((200, 100, 128))}, tmin=-1)
    text = 'measures.d = { kind = "time_frequency", level = "sensor", band = [6, 8], n_frequencies = 2, step = 0.125, baseline = [-1, -0.25] }'
    later = run(tmp_path, text).measures["d"]["centred"].sel(time=slice(0, 0.6))
    by_channel = later.mean(set(later.dims) - {"channel"})
    assert abs(by_channel.mean()) < 3 * by_channel.std() / 10


def test_a_measure_that_is_a_models_outcome_is_matched(tmp_path, rng):
    for number in range(10):
        counts = {"many": 12, "few": 3}
        save_trials(
            tmp_path, number, {k: rng.standard_normal((n, 20, 64)) for k, n in counts.items()}
        )
    results = run(
        tmp_path,
        """
        epochs.conditions = { many = "many", few = "few" }
        measures.c = { kind = "stimulus_coherence", level = "sensor", frequency = 10 }
        measures.k = { kind = "stimulus_coherence", level = "sensor", frequency = 20 }
        models.m = { measure = "c", formulas = "k ~ condition + (1 | subject)" }
        """,
    )
    rows = pd.read_csv(results.folder / "models/m.tsv", sep="\t").query("term != 'Intercept'")
    assert_valid(rows["p"])


OFFSET = """
epochs = { conditions = { a = "a" }, tmin = 0, tmax = 1 }
measures.bare = { kind = "evoked", level = "sensor" }
measures.based = { kind = "evoked", level = "sensor", baseline = [-1, 0] }
contrasts.bare_chance = { measure = "bare", a = "a", b = "chance", correction = "none" }
contrasts.based_chance = { measure = "based", a = "a", b = "chance", correction = "none" }
"""


def test_an_amplifiers_offset_is_warned_of_and_a_baseline_removes_it(tmp_path):
    generator = np.random.default_rng(0)
    offset = generator.standard_normal((100, 1))
    for number in range(8):
        trials = offset + generator.standard_normal((6, 100, 140))
        save_trials(tmp_path, number, {"a": trials}, tmin=-1)
    results = run(tmp_path, OFFSET)
    assert (results.contrasts["bare_chance"]["p"] <= 0.05).mean() > 0.5
    assert_valid(results.contrasts["based_chance"]["p"])
    warned = [own.split(":")[0] for own in results.manifest["warnings"] if "offset" in own]
    assert warned == ["bare_chance"]
