"""The peak memory of very long recordings, with the cleaning that `cortide init` writes."""

import tempfile
from pathlib import Path

import mne
import numpy as np

from cortide.simulate.layouts import layout_info
from harness import verdict
from studies import peak_bytes

PIECE = 300  # seconds, which are repeated
# The layout, its sampling rate, and hours.
RECORDINGS = {"8 h of EEG": ("eeg32", 128, 8), "1 h of MEG": ("meg306", 1000, 1)}
FILTERS = {
    "eeg32": "band = [1, 51], notch = [50.0]",
    "meg306": "band = [1, 100], notch = [50.0, 100.0]",
}
STUDY = """
recordings.path = "{subject}_raw.fif"
preprocess = { FILTERS, find_bads = true, remove_blinks = true }
epochs = { window = 2.0, reject = "auto" }
inverse.method = "sloreta"
measures.alpha = { kind = "power", band = [8, 13] }
"""


def simulate(path, layout, sfreq, hours):
    """Noise, with a blink at the front every 5 s. Gives the samples' bytes in double precision."""
    info, generator = layout_info(layout, float(sfreq)), np.random.default_rng(0)
    places = np.array([channel["loc"][:3] for channel in info["chs"]])
    blink = np.exp(-np.sum((places - [0, 0.1, 0]) ** 2, axis=1) / 0.05**2)
    beats = np.resize(
        np.pad(np.hanning(round(0.3 * sfreq)), (0, round(4.7 * sfreq))), PIECE * sfreq
    )
    samples = generator.standard_normal((info["nchan"], PIECE * sfreq))
    samples += 5 * np.cos(60 * places @ generator.standard_normal((3, 20))) @ samples[:20] / 4
    samples += 100 * np.outer(blink / blink.max(), beats)
    samples *= 5 * np.sqrt(mne.make_ad_hoc_cov(info).data)[:, None]
    mne.io.RawArray(samples, info).save(piece := path.with_name("piece.fif"))
    raw = mne.concatenate_raws([mne.io.read_raw_fif(piece) for _ in range(hours * 3600 // PIECE)])
    raw.set_annotations(None).save(path)
    return 8 * info["nchan"] * raw.n_times


def main():
    for name, recording in RECORDINGS.items():
        with tempfile.TemporaryDirectory() as root:
            samples = simulate(Path(root, "long_raw.fif"), *recording) / 1e9
            (study := Path(root, "study.toml")).write_text(
                STUDY.replace("FILTERS", FILTERS[recording[0]])
            )
            peak, limit = peak_bytes(study) / 1e9, 0.7 + 1.5 * samples
            print(
                f"{name}: {peak:.2f} GB for {samples:.2f} GB of samples, "
                f"{limit:.2f} GB {verdict(peak <= limit)}"
            )
