import mne
import numpy as np
import pandas as pd
import pytest

import cortide as ct
from cortide.components.ica import classify
from cortide.simulate.layouts import layout_info
from cortide.simulate.signals import coloured_noise
from factories import assert_close, write_study

pytestmark = pytest.mark.usefixtures("without_figures")


def test_the_authors_alpha_frequencies(tmp_path, data):
    text = f"""recordings = {{ path = "{data}/resting-iaf/tute_{{subject}}_{{run}}.set" }}
    measures.iaf = {{ kind = "alpha_frequency", band = [7, 13] }}"""
    table = ct.run(write_study(tmp_path, text)).table("iaf")
    np.testing.assert_allclose(table.value, [10.675, 9.766], atol=0.3)


@pytest.mark.parametrize("seconds", [20, 300])
def test_one_over_f_noise_has_no_alpha_frequency(rng, seconds):
    info = mne.create_info(1, 100.0, "eeg")
    for row in coloured_noise(rng, (40, 100 * seconds), 100):
        found = ct.alpha_frequency(mne.io.RawArray(row[None], info))
        assert np.isnan(found["peak"])
        assert "no peak" in found["reason"].item()
    found = ct.alpha_frequency(
        mne.io.RawArray(row + coloured_noise(rng, (1, len(row)), 100, peak=9.3, width=0.3), info)
    )
    assert (found["peak"], found["centre_of_gravity"]) == pytest.approx((9.3, 9.3), abs=0.21)


def test_ica_unmixes_rank_deficient_data_and_repeats(rng):
    sources, mixing = rng.laplace(size=(5, 20_000)), rng.standard_normal((32, 5))
    sources[4] = rng.uniform(-2, 2, 20_000)  # sub-Gaussian, for which Infomax must be extended
    raw = mne.io.RawArray(mixing @ sources, layout_info("eeg32", 250.0))
    found = ct.fit_ica(raw, band=(1, 125))
    assert (abs(np.corrcoef(found.patterns.T, mixing.T)[:5, 5:]).max(axis=0) > 0.99).all()
    assert_close(found.weights[:, 0] @ found.patterns, np.eye(5))
    assert (found.patterns == ct.fit_ica(raw, band=(1, 125)).patterns).all()
    with pytest.raises(ct.InputError, match="rank 5"):
        ct.fit_ica(raw, n_components=20)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_read_ica_equals_mnes(data):
    path = data / "eeglab-sample/eeglab_data_epochs_ica.set"
    epochs, ica = mne.read_epochs_eeglab(path), mne.preprocessing.read_ica_eeglab(path)
    ours = ct.read_ica(path, epochs)
    signals, theirs = ours.time_courses(epochs)[0], ica.get_sources(epochs).get_data()[0]
    assert abs(np.diag(np.corrcoef(signals, theirs), 32)).min() > 1 - 1e-6


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_labels_equal_mne_icalabels_on_the_data_that_it_expects(data, tmp_path):
    from mne_icalabel.iclabel import iclabel_label_components

    raw = mne.io.read_raw_edf(data / "eegmmidb-rest/S001R01.edf", preload=True)
    mne.datasets.eegbci.standardize(raw)
    raw.set_montage("fsaverage_1005").filter(1, None).set_eeg_reference()
    epochs = mne.make_fixed_length_epochs(raw, 4, preload=True)
    ica = mne.preprocessing.ICA(20, method="picard", random_state=0).fit(epochs)
    ica.save(tmp_path / "a-ica.fif")
    ours = classify(ct.read_ica(tmp_path / "a-ica.fif", epochs), epochs)
    theirs = iclabel_label_components(epochs, ica, backend="onnx")
    assert np.mean(ours.argmax(axis=1) == theirs.argmax(axis=1)) > 0.7


def test_eeglabs_own_ica_cleans_and_is_described(tmp_path, data):
    path = data / "eeglab-sample/eeglab_data_epochs_ica.set"
    text = f"""recordings = {{ path = "{path}" }}
    head = {{ bem_vertices = 642 }}
    components.all.file = "{path}"
    components.all.select = {{ max_residual_variance = 0.15, peak_within = [8, 13] }}
    measures.alpha = {{ kind = "power", band = [8, 13], level = "component", components = "all" }}
    measures.slow = {{ kind = "power", band = [1, 3], level = "sensor", channels = ["Fpz", "Oz"] }}
    """
    cleaning = f'[ica]\nfile = "{path}"\n'
    dirty, clean, kept = (
        ct.run(write_study(tmp_path, f'output = "{i}"\n' + text + x))
        for i, x in enumerate(["", cleaning, cleaning + "remove = { 01 = [] }"])
    )
    before, after, overridden = (results.table("slow").value for results in (dirty, clean, kept))
    assert after[0] < before[0] / 2
    assert after[1] == pytest.approx(before[1], rel=0.2)
    assert (overridden == before).all()
    assert "with EOG" in " ".join(clean.manifest["subjects"]["01"]["notes"])
    table = dirty.table("all")
    assert len(table) == 32
    assert set(dirty.table("alpha").component) == set(table.component[table.selected])
    assert {"occipital", "parietal"} & set(table.lobe[table.selected])


def test_blinks_and_heartbeats_are_removed(tmp_path, rng):
    info, times = layout_info("eeg32", 200.0), np.arange(24_000) / 200
    brain = rng.standard_normal((32, 10)) @ rng.laplace(size=(10, len(times)))
    blinks, beats = (
        np.exp(-(((times % 3.7 - 1) / 0.08) ** 2)),
        np.exp(-(((times % 0.9 - 0.5) / 0.015) ** 2)),
    )
    forehead = np.exp(np.array([ch["loc"][1] for ch in info["chs"]]) / 0.02 - 5.5)
    raw = mne.io.RawArray(
        1e-6
        * (
            brain + 150 * np.outer(forehead, blinks) + 20 * np.outer(rng.standard_normal(32), beats)
        ),
        info,
    )
    raw.add_channels(
        [mne.io.RawArray(beats[None], mne.create_info(["EKG"], 200.0, "eeg"))],
        force_update_info=True,
    ).save(tmp_path / "a_raw.fif")
    text = (
        'recordings = { path = "a_raw.fif" }\nica = {}\nmeasures.p = { kind = '
        '"power", band = [2, 20], level = "sensor" }'
    )
    expected = ct.band_power(mne.io.RawArray(1e-6 * brain, info), band=(2, 20), window=2)
    np.testing.assert_allclose(
        ct.run(write_study(tmp_path, text)).table("p").value, expected, rtol=0.1
    )


@pytest.mark.parametrize("setting", ["interpolate", "sss"])
def test_repairs_equal_mnes(tmp_path, rng, setting):
    info = layout_info("meg306" if setting == "sss" else "eeg64", 100.0)
    raw = mne.io.RawArray(
        (1e-12 if setting == "sss" else 1e-5) * rng.standard_normal((info["nchan"], 600)), info
    )
    raw[5, :] = 0
    raw.save(tmp_path / "a_raw.fif", fmt="double")
    text = (
        f'recordings.path = "a_raw.fif"\npreprocess.{setting} = true\nmeasures.p = '
        f'{{ kind = "power", band = [5, 20], level = "sensor" }}'
    )
    raw.info["bads"] = [raw.ch_names[5]]
    repair = (
        mne.preprocessing.maxwell_filter if setting == "sss" else mne.io.RawArray.interpolate_bads
    )
    expected = ct.band_power(repair(raw, origin=(0, 0, 0.04)), band=(5, 20), window=2)
    np.testing.assert_allclose(
        ct.run(write_study(tmp_path, text)).table("p").value, expected, rtol=1e-3
    )


@pytest.fixture(scope="module")
def flicker(data):
    return mne.read_epochs(data / "ssvep-fpvs-64ch/example-epo.fif").crop(0, 15, include_tmax=False)


def test_ress_beats_the_best_channel_on_held_out_trials(flicker, eeg_forward):
    found = ct.ress(flicker[::2], 6)
    component, channels = (
        ct.detect_response(flicker[1::2], 6, inverse=x, spectrum="total")["snr"]
        for x in (found, None)
    )
    assert component.item() > channels.max()
    source = ct.make_inverse(eeg_forward, flicker.info, method="sloreta").apply(found.as_evoked())
    assert eeg_forward["source_rr"][source.data.argmax(), 1] < -0.03  # behind the ears


def test_ress_equals_meegkits(flicker):
    from meegkit.ress import RESS

    width = (2 * np.pi - 1) / (4 * np.pi) * np.sqrt(8 * np.log(2))  # its nominal 1 Hz, exactly
    samples = flicker.get_data() - flicker.get_data().mean(axis=2, keepdims=True)
    theirs = RESS(256, 6).fit(samples.T).to_ress[:, 0]
    ours = ct.ress(flicker, 6, fwhm=width / 2, neighbour_fwhm=width).weights[0, 0]
    assert_close(ours * (ours @ theirs) / (ours @ ours), theirs, 1e-4)


def test_ress_finds_nothing_in_rank_deficient_noise(rng):
    info = layout_info("eeg64", 100.0)
    fits = [
        ct.ress(
            mne.EpochsArray(
                rng.standard_normal((64, 40)) @ rng.standard_normal((20, 40, 400)), info
            ),
            10,
            shrinkage=0,
        )
        for _ in range(20)
    ]
    assert np.mean([fit.snr for fit in fits]) == pytest.approx(1, abs=0.2)
    assert np.mean([fit.snr_in_sample for fit in fits]) > 3


def test_a_cycle_need_not_be_a_whole_number_of_samples(rng):
    def shape(cycles):
        return np.sin(2 * np.pi * cycles) + 0.5 * np.cos(4 * np.pi * cycles + 1)

    samples = shape(10.7 * np.arange(-13, 137) / 100) + rng.standard_normal((4, 1, 1))
    found = ct.cycle_average(
        mne.EpochsArray(samples, mne.create_info(1, 100.0, "eeg"), tmin=-0.13), 10.7
    )
    assert_close(found["waveform"][:, 0], shape(found["cycle"].values), 1e-9)
    assert found["peak_to_peak"] == pytest.approx(np.ptp(shape(np.linspace(0, 1, 9999))), rel=1e-3)


def test_the_null_spread_of_r_for_eight_rates(rng):
    distances = abs(np.r_[6:13, 10.3] - 10.3)
    spread = ct.stats.resonance_test(rng.random((35, 8)), distances).tests.iloc[0]
    assert spread.null_mean == pytest.approx(0.377, abs=0.005)


@pytest.mark.filterwarnings("ignore:The inplace keyword")
def test_single_trials_keep_their_metadata_after_rejection(tmp_path, rng):
    sizes = rng.uniform(1, 5, 12)
    samples = (
        1e-6
        * sizes[:, None, None]
        * np.sin(2 * np.pi * 10 * np.arange(100) / 100)
        * np.ones((2, 1))
    )
    samples[[2, 7], 0, 50] = 1
    events = np.column_stack([np.arange(12), np.zeros(12, int), np.arange(12) % 2 + 1])
    metadata = pd.DataFrame({"size": sizes, "hand": list("lr" * 6)})
    mne.EpochsArray(
        samples, mne.create_info(["O1", "O2"], 100.0, "eeg"), events, metadata=metadata
    ).save(tmp_path / "a-epo.fif")
    text = """recordings.path = "a-epo.fif"
    epochs = { conditions = { l = 1, r = 2 }, reject = { eeg = 1e-4 } }
    measures.p = { kind = "cycle", frequency = 10, level = "sensor", per_trial = true }"""
    table = ct.run(write_study(tmp_path, text)).table("p")
    assert set(table.trial) == set(range(1, 13)) - {3, 8}
    np.testing.assert_allclose(table.value, 2e-6 * table["size"], rtol=1e-5)
    assert (table.hand == table.condition).all()
