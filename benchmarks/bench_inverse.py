"""Building sLORETA for 306 channels and 20,484 sources, and fitting 200 dipoles in a BEM."""

import mne
import numpy as np
from mne import minimum_norm

import cortide as ct
from cortide.simulate.layouts import layout_info
from cortide_forward.head_model import make_head_model
from cortide_forward.mesh import nearest_on_mesh
from cortide_forward.template_head import template_layers
from factories import as_surfaces
from harness import agree, blas_rate, report, timed


def sloreta(info, forward, cov):
    def with_mne():
        operator = minimum_norm.make_inverse_operator(info, forward, cov, loose=1, depth=None)
        return minimum_norm.prepare_inverse_operator(operator, 1, 1 / 9, "sLORETA", copy=False)

    options = {"method": "sloreta", "noise_cov": cov, "standardization": "scalar"}
    ours, inverse = timed(lambda: ct.make_inverse(forward, info, **options))
    theirs, operator = timed(with_mne, 2)
    evoked = mne.EvokedArray(forward["sol"]["data"][:, ::5000], info)
    expected = minimum_norm.apply_inverse(evoked, operator, 1 / 9, "sLORETA", prepared=True)
    limit = 3 * 306**2 * 3 * 20484 / blas_rate(np.float64)
    check = f"{agree(inverse.apply(evoked).data, expected.data, 1e-6)}; BLAS alone {limit:.2f} s"
    report("Building sLORETA, against MNE", ours, theirs, 8, check)


def dipoles(info, forward, cov):
    generator, surfaces = np.random.default_rng(0), as_surfaces(template_layers(2562)[:1])
    head = make_head_model(info, trans="fsaverage", bem=surfaces)
    places = generator.permutation(forward["source_rr"])[:1000]
    places = places[
        np.linalg.norm(nearest_on_mesh(head.boundary, places)[0] - places, axis=1) > 0.008
    ][:200]
    fields = np.einsum("csx,sx->cs", head.gain(places), 3e-8 * generator.standard_normal((200, 3)))
    evoked = mne.EvokedArray(
        fields + np.sqrt(cov.data)[:, None] * generator.standard_normal(fields.shape), info
    )

    def with_mne(evoked):
        solved = mne.make_bem_solution(surfaces)
        return mne.fit_dipole(evoked, cov, solved, "fsaverage", accuracy="accurate")[0]

    with_mne(evoked.copy().crop(0, 0))
    ours, fitted = timed(
        lambda: ct.fit_dipoles(evoked, noise_cov=cov, bem=surfaces, trans="fsaverage")
    )
    theirs, expected = timed(lambda: with_mne(evoked), 1)
    gain = fitted.gof - expected.gof
    errors = [1000 * np.median(np.linalg.norm(d.pos - places, axis=1)) for d in (fitted, expected)]
    check = (
        f"{(gain < -0.01).sum()} explain 0.01% less or worse (worst {gain.min():.3f}%), "
        f"{(gain > 0.01).sum()} better; median error {errors[0]:.2f} mm against {errors[1]:.2f} mm"
    )
    report("200 dipoles, against MNE", ours, theirs, 30, check)


def main():
    info = layout_info("meg306", 100.0)
    forward, cov = ct.make_forward(info, model="bem", trans="fsaverage"), mne.make_ad_hoc_cov(info)
    sloreta(info, forward, cov)
    dipoles(info, forward, cov)
