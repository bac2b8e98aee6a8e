import numpy as np
import pytest
from matplotlib import colormaps
from PIL import Image

import cortide as ct
from cortide.viz import render


def planted(hemisphere, parcel):
    atlas = ct.load_atlas()
    chosen = (atlas.parcels.hemisphere == hemisphere) & (atlas.parcels.parcel == parcel)
    return np.where(chosen, 1.0, np.nan)


def red_places(values, views, **options):
    """Of the red pixels, from 0 to 1: rightward and downward."""
    figure = ct.plot_brain(
        values, atlas="glasser", views=views, cmap="autumn_r", limits=(0, 1), dpi=80, **options
    )
    image = figure.axes[0].images[0].get_array().astype(int)
    down, right = np.nonzero((image[..., 0] > 120) & (image[..., 1] < 40))
    return right / image.shape[1], down / image.shape[0]


@pytest.mark.parametrize(
    ("hemisphere", "parcel", "views", "across", "down"),
    [
        ("lh", "44", ("lateral", "medial"), (0, 0.25), (0, 0.5)),
        ("rh", "44", ("lateral", "medial"), (0.75, 1), (0, 0.5)),
        ("lh", "POS1", ("lateral", "medial"), (0, 0.25), (0.5, 1)),
        ("rh", "POS1", ("lateral", "medial"), (0.75, 1), (0.5, 1)),
        ("rh", "V2", ("posterior",), (0.5, 1), (0.3, 1)),
        ("lh", "8Ad", ("dorsal",), (0, 0.5), (0, 0.5)),
        ("lh", "FFC", ("ventral",), (0.5, 1), (0.5, 1)),
    ],
)
def test_a_planted_parcel_shows_where_it_is(hemisphere, parcel, views, across, down):
    x, y = red_places(planted(hemisphere, parcel), views)
    assert len(x) > 30
    assert across[0] <= x.min() <= x.max() <= across[1]
    assert down[0] <= y.min() <= y.max() <= down[1]


def test_without_opengl_matplotlib_draws_the_same(monkeypatch):
    assert render.has_opengl()
    expected = np.mean(red_places(planted("rh", "44"), ("lateral",)), axis=1)
    monkeypatch.setattr(render, "_PROBE", "import os; os.abort()")
    monkeypatch.setattr(render, "has_opengl", render.has_opengl.__wrapped__)
    with pytest.warns(ct.CortideWarning, match="no OpenGL"):
        found = red_places(planted("rh", "44"), ("lateral",))
    np.testing.assert_allclose(np.mean(found, axis=1), expected, atol=0.01)


def test_scales_thresholds_and_real_text(tmp_path):
    values = np.linspace(-1, 3, 360)
    options = {"atlas": "glasser", "dpi": 60, "label": "my label", "names": ["V1"], "borders": True}
    figure = ct.plot_brain(values, outline=values > 2, path=tmp_path / "a.svg", **options)
    assert figure.axes[1].get_xlim() == (-3, 3)
    text = (tmp_path / "a.svg").read_text("utf-8")
    assert all(f">{word}</text>" in text for word in ("my label", "V1", "L", "R"))
    assert not len(red_places(planted("lh", "44"), ("lateral",), threshold=2)[0])


def test_a_film_advances_the_phase(tmp_path):
    ct.film_phase(np.zeros(20484), tmp_path / "a.gif", frames=4, dpi=50, views=["dorsal"])
    with Image.open(tmp_path / "a.gif") as film:
        assert film.n_frames == 4
        film.seek(1)
        pixels = np.array(film.convert("RGB"))[50:200].reshape(-1, 3) / 255
    colour = np.median(pixels[pixels.min(axis=1) < 0.9], axis=0)
    quarter = np.array(colormaps["twilight"](0.75)[:3])
    np.testing.assert_allclose(colour / colour.sum(), quarter / quarter.sum(), atol=0.03)


def test_a_volume_is_drawn_as_slices(tmp_path, eeg_info):
    forward = ct.make_forward(eeg_info, grid=15, bem_vertices=642)
    inverse = ct.make_inverse(forward, eeg_info, method="sloreta")
    values = inverse.label(np.arange(forward["nsource"], dtype=float), "value")
    assert ct.plot_brain(values, path=tmp_path / "a.pdf").axes[-1].get_xlim()[1] == values.max()
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")
