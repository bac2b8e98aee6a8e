import mne
import numpy as np
import pytest

import cortide as ct
from cortide.inverse.whitening import estimate_rank
from factories import assert_close, driven_epochs


def mne_weights(filters):
    return filters["weights"] @ filters["whitener"] @ filters["proj"]


@pytest.fixture(scope="module")
def noise_cov(data):
    return mne.read_cov(data / "meg-sample/MEG/sample_audvis-cov.fif")


def test_lcmv_weights_equal_mnes(rng, eeg_info, eeg_forward):
    epochs, _ = driven_epochs(rng, eeg_info, eeg_forward)
    cov = mne.compute_covariance(epochs, verbose="error")
    theirs = mne_weights(
        mne.beamformer.make_lcmv(epochs.info, eeg_forward, cov, pick_ori="max-power")
    )
    ours = ct.make_inverse(eeg_forward, epochs).weights[:, 0]
    # MNE signs by the head's z axis unless the forward model is turned; we sign by the normal.
    assert_close(ours * np.sign((ours * theirs).sum(axis=1, keepdims=True)), theirs)


def test_lcmv_equals_mnes_for_all_sensor_types(rng, sample_info, sample_forward, noise_cov):
    epochs, _ = driven_epochs(rng, sample_info, sample_forward, n_epochs=10)
    epochs.info["bads"] = noise_cov["bads"]
    cov = mne.compute_covariance(epochs, verbose="error")
    turned = mne.convert_forward_solution(sample_forward, surf_ori=True)
    theirs = mne.beamformer.make_lcmv(
        epochs.info, turned, cov, noise_cov=noise_cov, pick_ori="max-power"
    )
    ours = ct.make_inverse(turned, epochs, noise_cov=noise_cov)
    assert ours.ch_names == theirs["ch_names"]
    samples = epochs.get_data(ours.ch_names)[0]
    assert_close(ours.weights[:, 0] @ samples, mne_weights(theirs) @ samples)


def test_scalar_sloreta_equals_mnes(data, sample_forward, noise_cov):
    evoked = mne.read_evokeds(data / "meg-sample/MEG/test-ave.fif.gz", 0, baseline=(None, 0))
    evoked.nave = 1
    operator = mne.minimum_norm.make_inverse_operator(
        evoked.info, sample_forward, noise_cov, loose=1, depth=None
    )
    theirs = mne.minimum_norm.apply_inverse(evoked, operator, 1 / 9, "sLORETA")
    ours = ct.make_inverse(
        sample_forward, evoked, method="sloreta", noise_cov=noise_cov, standardization="scalar"
    )
    assert_close(np.linalg.norm(ours.weights @ evoked.get_data(ours.ch_names), axis=1), theirs.data)


def test_block_sloreta_has_no_localisation_error(rng, eeg_info, eeg_forward):
    weights = ct.make_inverse(eeg_forward, eeg_info, method="sloreta").weights
    gain = eeg_forward["sol"]["data"].reshape(64, -1, 3)
    fields = np.einsum("csx,sx->cs", gain, rng.standard_normal((gain.shape[1], 3)))
    peaks = np.linalg.norm(weights @ fields, axis=1).argmax(axis=0)
    assert (peaks == np.arange(gain.shape[1])).all()


@pytest.mark.parametrize("method", ["lcmv", "sloreta"])
def test_the_result_depends_on_neither_reference_nor_order(rng, eeg_info, eeg_forward, method):
    epochs, stimulus = driven_epochs(rng, eeg_info, eeg_forward)
    samples = epochs.get_data()
    other = mne.EpochsArray(samples - samples[:, [5]], eeg_info)
    other.reorder_channels(other.ch_names[::-1])
    first, second = (
        ct.stimulus_coherence(
            e, stimulus, inverse=ct.make_inverse(eeg_forward, e, method=method), band=(5, 20)
        )
        for e in (epochs, other)
    )
    assert_close(first, second, 1e-9)


def test_rank_lost_without_a_record_is_found(rng, eeg_info, eeg_forward):
    epochs, stimulus = driven_epochs(rng, eeg_info, eeg_forward)
    removed = np.linalg.qr(np.column_stack([np.ones(64), rng.standard_normal((64, 5))]))[0]
    cleaned = ((np.eye(64) - removed @ removed.T) @ epochs.get_data()).astype(np.float32)
    epochs = mne.EpochsArray(cleaned, eeg_info)
    inverse = ct.make_inverse(eeg_forward, epochs, reg=0)
    assert inverse.rank == {"eeg": 58}
    assert (
        ct.stimulus_coherence(epochs, stimulus, inverse=inverse, band=(5, 40)).argmax("vertex")
        == 100
    )


def test_rank_of_a_real_recording_after_sss(data, sample_forward):
    raw = mne.io.read_raw_fif(data / "formats/fif/sample_audvis_trunc_raw_sss.fif").pick("meg")
    recorded = mne.compute_rank(raw.del_proj(), rank="info")
    with pytest.warns(ct.CortideWarning) as caught:
        assert ct.make_inverse(sample_forward, raw).rank == recorded
    assert any("too few" in str(warning.message) for warning in caught)


def test_a_strong_artefact_is_no_loss_of_rank():
    assert estimate_rank(np.r_[1e6, np.geomspace(10, 0.01, 63)]) == 64
    assert estimate_rank(np.r_[np.geomspace(10, 0.1, 60), np.full(4, 1e-5)]) == 60


def test_mixed_sensor_types_need_no_noise_recording(rng, sample_info, sample_forward):
    epochs, stimulus = driven_epochs(rng, sample_info, sample_forward, n_epochs=10)
    inverse = ct.make_inverse(sample_forward, epochs)
    assert (
        ct.stimulus_coherence(epochs, stimulus, inverse=inverse, band=(5, 99)).argmax("vertex")
        == 100
    )


def test_few_electrodes_give_a_warning(rng, eeg_info, eeg_forward):
    epochs, _ = driven_epochs(rng, eeg_info, eeg_forward)
    with pytest.warns(ct.CortideWarning, match="8 channels.*not single parcels"):
        ct.make_inverse(eeg_forward, epochs.pick(range(8)))
