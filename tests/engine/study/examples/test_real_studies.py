"""The example studies on real recordings, against values measured with MNE and NumPy."""

import mne
import numpy as np
import pytest
from scipy import signal

import cortide as ct
from factories import example, read_tsv, write_study

pytestmark = pytest.mark.usefixtures("without_figures")


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        ("lcmv", {"V3A": 0.913, "V3": 0.885, "V2": 0.883, "V1": 0.870, "V4": 0.856}),
        ("sloreta", {"V3A": 0.900, "V3CD": 0.898, "V4": 0.898, "V3": 0.892}),
    ],
)
def test_ssvep(tmp_path, data, method, expected):
    results = ct.run(example("ssvep", tmp_path, data, method=('= "lcmv"', f'= "{method}"')))
    six = results.table("at_6_hz").set_index(["hemisphere", "parcel"]).value
    np.testing.assert_allclose(six["lh"][list(expected)], list(expected.values()), atol=0.01)
    assert six.idxmax() in [("lh", parcel) for parcel in expected]
    assert results.table("at_7_hz").value.max() < 0.21


def test_eyes_closed_alpha(tmp_path, data):
    results = ct.run(example("eyes-closed", tmp_path, data))
    assert "padding" in " ".join(results.manifest["subjects"]["001"]["notes"])
    found = read_tsv(results.folder / "contrasts/closed_vs_open.tsv")
    found = found.set_index(["hemisphere", "parcel"])
    log = np.log(
        read_tsv(results.folder / "measures/alpha.tsv").pivot(
            index="subject", columns=["condition", "hemisphere", "parcel"], values="value"
        )
    )
    differences = (log["closed"] - log["open"])[found.index].to_numpy()
    flipped = (1 - 2 * (np.arange(4096)[:, None] >> np.arange(12) & 1))[:, :, None] * differences
    null = abs(flipped.mean(axis=1) / flipped.std(axis=1, ddof=1))
    np.testing.assert_allclose(
        found.p_corrected, (null.max(axis=1)[:, None] >= null[0]).mean(axis=0)
    )
    assert found.p_corrected[:, "V1"].max() < 0.005
    assert 130 < (found.p_corrected < 0.05).sum() < 170
    assert 1.83 <= found.effect.max() <= 1.89
    assert found.effect.idxmax()[1] in ("V6", "v23ab", "7m", "V3B", "POS1", "V3A")
    scalp = results.table("scalp_clusters.clusters").iloc[0]
    assert scalp.p < 0.005
    assert {"O1", "Oz", "O2", "POz", "Pz"} <= set(scalp.channels.split(", "))
    assert "Fpz" not in scalp.channels
    cortex = results.table("cortical_clusters.clusters").head(2)
    assert (cortex.p < 0.005).all()
    assert (cortex.y < -40).all()
    assert all(f"{side} V1" in " ".join(cortex.parcels) for side in ("lh", "rh"))


def test_eyes_closed_ratios_at_the_scalp(tmp_path, data):
    entries = "".join(
        f'[[recordings]]\npath = "{data}/eegmmidb-rest/S{{subject}}R0{run}.edf"\n'
        f'condition = "{name}"\ncrop = [0, 60]\n'
        for run, name in ((1, "open"), (2, "closed"))
    )
    text = """[preprocess]\nreference = "average"\n[measures.alpha]\nkind = "power"\nwindow = 4
    band = [8, 13]\nlevel = "sensor"\nchannels = ["O1", "Oz..", "o2"]"""
    power = ct.run(write_study(tmp_path, entries + text)).measures["alpha"]["value"].mean("channel")
    expected = [20.47, 8.51, 24.03, 46.38, 1.37, 1.01, 3.22, 12.72, 3.33, 18.98, 15.27, 1.92]
    ratios = power.sel(condition="closed") / power.sel(condition="open")
    np.testing.assert_allclose(ratios, expected, rtol=0.01)


def test_the_right_flicker_code_stands_out_from_a_wrong_one(tmp_path, data):
    with np.load(data / "cvep-flicker-8ch/thielen2021_sub-01.npz") as file:
        eeg, codes, shown = file["X"].astype(float), np.tile(file["V"], 5).astype(float), file["y"]
    info = mne.create_info(["Fpz", "T7", "O1", "POz", "Oz", "Iz", "O2", "T8"], 240.0, "eeg")
    mne.EpochsArray(eeg, info).save(tmp_path / "cvep-epo.fif")
    np.save(tmp_path / "right.npy", codes[shown])
    np.save(tmp_path / "wrong.npy", codes[(shown + 7) % 20])
    text = """
    recordings = { path = "cvep-epo.fif" }
    epochs = { window = 2.1 }
    [measures.code]
    kind = "stimulus_coherence"
    stimulus = { right = "right.npy", wrong = "wrong.npy" }
    stimulus_rate = 240
    band = [5, 30]
    squared = true
    level = "sensor"
    """
    found = (
        ct.run(write_study(tmp_path, text)).measures["code"]["value"].sel(channel="Oz").squeeze()
    )
    np.testing.assert_allclose(found, [0.118, 0.010], atol=0.002)

    def cross(a, b):
        return signal.csd(a, b, 240, np.hanning(504), noverlap=252)[1].mean(axis=0)[11:64]

    x, y = eeg[:, 4], codes[shown]
    assert found[0] == pytest.approx(
        (abs(cross(x, y)) ** 2 / cross(x, x) / cross(y, y)).real.mean()
    )
