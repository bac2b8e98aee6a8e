"""How far wave speeds are off: on the scalp, on the mesh, and after forward and inverse models."""

import mne
import numpy as np

import cortide as ct
from cortide.inverse.lead_fields import lead_field_of, normal_gain
from cortide.simulate.layouts import layout_info
from factories import band_on_cortex


def main():
    info, errors = layout_info("eeg64", 250.0), {True: [], False: []}
    for frequency in (10, 20, 40, 60):
        for speed in (2, 5, 10, 15):
            epochs = ct.simulate.scalp_wave(info, frequency, speed=speed, noise=2)
            for laplacian, own in errors.items():
                found = ct.phase_velocity(epochs, frequency, origin="Oz", laplacian=laplacian)
                own.append(abs(found["speed"].item() / speed - 1))
    for laplacian, own in errors.items():
        print(
            f"Waves of scalp potential, Laplacian {laplacian}: error "
            f"median {np.nanmedian(own):.1%}, "
            f"largest {np.nanmax(own):.1%}; {np.isnan(own).sum()} of {len(own)} gave no speed"
        )
    (distance, inside), generator = band_on_cortex(), np.random.default_rng(0)
    for layout in ("eeg64", "meg306"):
        forward = ct.make_forward(info := layout_info(layout, 100.0))
        inverse = ct.make_inverse(forward, info, method="eloreta", orientation="fixed", snr=10)
        for speed in (0.3, 1, 3):
            wave = np.exp(-2j * np.pi * 10 * distance / speed)
            fields = np.outer(
                normal_gain(lead_field_of(forward)) @ (wave * inside),
                np.exp(2j * np.pi * np.arange(100) / 10),
            )
            noise = 0.3 * np.median(abs(fields)) * generator.standard_normal((30, *fields.shape))
            noise *= np.where(np.array(info.get_channel_types()) == "mag", 0.04, 1)[:, None]
            found = ct.phase_velocity(
                mne.EpochsArray(fields.real + noise, info), 10, inverse=inverse, n_resamples=2
            )
            laid, seen = (
                ct.phase_gradient(wave, 10)["speed"][inside].median(),
                found["speed"][inside],
            )
            print(
                f"{layout}, {speed} m/s at 10 Hz: {laid:.2f} on the mesh; "
                f"{seen.median():.2f} after eLORETA, "
                f"at {seen.notnull().mean():.0%} of the wave's vertices"
            )
