"""Left against right, on a head that all subjects share."""

import re

import mne
import numpy as np
import pytest

import cortide as ct
from cortide.inverse.lead_fields import lead_field_of
from cortide_forward.mirror import mirrored_info, twin_electrodes
from factories import assert_close, picked, run_text

pytestmark = pytest.mark.usefixtures("without_figures")
SIDES = 'a = { hemisphere = "lh" }, b = { hemisphere = "rh" }'


def opposite(name):
    return re.sub(r"\d+", lambda n: str(int(n[0]) + (1 if int(n[0]) % 2 else -1)), name)


def real_rest(data, person):
    raw = mne.io.read_raw_edf(data / f"eegmmidb-rest/S{person:03d}R02.edf", preload=True)
    mne.datasets.eegbci.standardize(raw)
    return raw.crop(0, 15).resample(64)


@pytest.mark.parametrize("absent", [[], ["C3", "PO8"]])
def test_recordings_and_their_mirror_images_have_no_laterality(tmp_path, data, absent):
    for person in range(1, 4):
        raw = real_rest(data, person).drop_channels(absent)
        raw.save(tmp_path / f"{person}a_raw.fif")
        raw.rename_channels(opposite).save(tmp_path / f"{person}b_raw.fif")
    results = run_text(
        tmp_path,
        f"""recordings.path = "{{subject}}_raw.fif"
        head = {{ model = "sphere", spacing = "ico3", atlas = "desikan" }}
        measures.alpha = {{ kind = "power", band = [8, 13] }}
        measures.map = {{ kind = "power", band = [8, 13], level = "vertex" }}
        measures.links = {{ kind = "connectivity", band = [8, 13], seeds = ["cuneus"], targets = ["precentral"] }}
        contrasts.parcels = {{ measure = "alpha", {SIDES} }}
        contrasts.vertices = {{ measure = "map", {SIDES} }}
        contrasts.pairs = {{ measure = "links", a.seed_hemisphere = "lh", b.seed_hemisphere = "rh", pool = true }}
        anovas.anova = {{ measure = "alpha", factors.hemisphere = ["lh", "rh"] }}
        """,
    )
    left, right = np.log(results.measures["alpha"]["value"]).values.reshape(6, 2, -1).mean(axis=0)
    assert abs(left - right).max() > 0.1
    for name in ("parcels", "vertices", "pairs"):
        assert abs(results.contrasts[name]["effect"]).max() < 1e-4
    assert results.manifest["cautions"]["pairs"] == []
    assert results.anovas["anova"]["F"].max() < 1e-4


def test_a_true_difference_keeps_its_size(tmp_path, data):
    """The left electrodes' signals are doubled, so power over the left convexity is fourfold."""
    for person in range(1, 5):
        raw = real_rest(data, person).set_eeg_reference(["Cz"])
        left = [name for name in raw.ch_names if name[-1] in "13579"]
        for tag, copy in (("a", raw.copy()), ("b", raw.copy().rename_channels(opposite))):
            copy.apply_function(lambda x: 2 * x, left).save(tmp_path / f"{person}{tag}_raw.fif")
    results = run_text(
        tmp_path,
        f"""recordings.path = "{{subject}}_raw.fif"
        head = {{ model = "sphere", spacing = "ico3", atlas = "desikan" }}
        inverse.method = "sloreta"
        measures.alpha = {{ kind = "power", band = [8, 13] }}
        contrasts.sides = {{ measure = "alpha", {SIDES}, where.parcel = "middletemporal" }}
        measures.links = {{ kind = "connectivity", band = [8, 13], seeds = ["middletemporal"], targets = ["supramarginal"] }}
        [contrasts.coupling]
        measure = "links"
        a = {{ seed_hemisphere = "lh", target_hemisphere = "lh" }}
        b = {{ seed_hemisphere = "rh", target_hemisphere = "rh" }}
        pool = true
        """,
    )
    assert results.table("sides").effect[0] == pytest.approx(np.log(4), rel=0.3)
    assert (
        "Power in this band also differs between the sides"
        in results.manifest["cautions"]["coupling"][0]
    )


def test_mirrored_meg_and_eeg_see_the_mirrored_dipole_alike(sample_info):
    """In a sphere on the midplane. The magnetic field changes sign, and the potential does not."""
    info, flip = picked(sample_info, meg=True, eeg=True), np.array([-1, 1, 1])
    sphere = mne.make_sphere_model((0, 0, 0.04), 0.085, verbose="error")
    points = np.array([[0.03, 0.01, 0.07], [-0.02, -0.03, 0.05]])

    def gain(info, points):
        src = mne.setup_volume_source_space(pos={"rr": points, "nn": np.eye(3)[:2]})
        return lead_field_of(ct.make_forward(info, trans=np.eye(4), bem=sphere, src=src)).gain

    plain, mirrored = gain(info, points), gain(mirrored_info(info), points * flip) * flip
    assert_close(-mirrored[:306], plain[:306])
    assert_close(mirrored[306:], plain[306:])


def test_a_numbered_cap_has_its_twins_by_position():
    montage = mne.channels.make_standard_montage("biosemi128")
    info = mne.create_info(montage.ch_names, 100.0, "eeg").set_montage(montage)
    twins = twin_electrodes(info, info.ch_names)
    positions = np.array([channel["loc"][:3] for channel in info["chs"]])
    assert_close(positions[twins], positions * [-1, 1, 1], 1e-3)
    assert twin_electrodes(info, [name for name in info.ch_names if name != "B10"]) is None
