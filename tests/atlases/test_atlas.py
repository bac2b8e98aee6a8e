import nibabel
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cortide as ct
from cortide_atlases import template

GLASSER = ct.load_atlas("glasser")


@pytest.mark.parametrize(
    ("name", "count", "column", "groups"),
    [
        ("glasser", 360, "district", 22),
        ("desikan-killiany", 68, "lobe", 6),
        ("brodmann", 78, "hemisphere", 2),
        ("schaefer-200", 200, "network", 7),
        ("schaefer-400-17", 400, "network", 17),
    ],
)
def test_builtin_atlases(name, count, column, groups):
    atlas = ct.load_atlas(name)
    assert len(atlas.parcels) == count
    assert atlas.parcels[column].nunique() == groups
    assert atlas.labels.shape == (20484,)
    assert ((atlas.parcels.x < 0) == (atlas.parcels.hemisphere == "lh")).all()


def test_template_is_nilearns():
    from nilearn.datasets import load_fsaverage

    white = load_fsaverage("fsaverage5")["white_matter"].parts["right"].coordinates
    np.testing.assert_allclose(1000 * template.white_points()[10242:], white, atol=1e-4)


def test_glasser_centroids_agree_with_the_published_table(data):
    table = pd.read_csv(data / "atlas-reference/glasser_right_centroids.tsv", sep="\t", index_col=0)
    ours = GLASSER.parcels.query("hemisphere == 'rh'").set_index("parcel").loc[table.index]
    distance = np.sqrt(((ours[["x", "y", "z"]] - table) ** 2).sum(axis=1))
    assert distance.median() == pytest.approx(3.3, abs=0.1)
    assert set(distance[distance > 8].index) == {"V2", "V3"}


def names_per_vertex(atlas):
    return np.append(atlas.parcels.parcel.to_numpy(str), "")[atlas.labels]


@pytest.mark.parametrize(("name", "file"), [("glasser", "HCPMMP1"), ("desikan", "aparc")])
def test_labels_agree_with_the_authors_files(data, name, file):
    theirs = ct.load_atlas(data / f"atlas-reference/rh.{file}.annot")
    assert (names_per_vertex(theirs) == names_per_vertex(ct.load_atlas(name))).mean() > 0.95


@pytest.mark.parametrize(("area", "parcel"), [("BA17", "V1"), ("BA4", "4"), ("BA44", "44")])
def test_brodmann_areas_overlap_their_glasser_namesakes(area, parcel):
    under = names_per_vertex(GLASSER)[names_per_vertex(ct.load_atlas("brodmann")) == area]
    assert parcel in pd.Series(under).value_counts().index[:3]


def write_gifti_labels(path, labels):
    table = nibabel.gifti.GiftiLabelTable()
    for key, name in ((0, "???"), (7, "front"), (3, "back")):
        table.labels.append(nibabel.gifti.GiftiLabel(key))
        table.labels[-1].label = name
    array = nibabel.gifti.GiftiDataArray(labels.astype(np.int32), "NIFTI_INTENT_LABEL")
    nibabel.save(nibabel.GiftiImage(labeltable=table, darrays=[array]), path)


def test_gifti_labels_and_their_faults(tmp_path):
    left, right = tmp_path / "mine.L.label.gii", tmp_path / "mine.R.label.gii"
    write_gifti_labels(left, np.where(template.white_points()[:10242, 1] > 0, 7, 3))
    with pytest.raises(ct.InputError, match="both hemispheres"):
        ct.load_atlas(left)
    write_gifti_labels(right, np.full(32492, 7))
    with pytest.raises(ct.InputError, match="32492 vertices"):
        ct.load_atlas(left)
    write_gifti_labels(right, np.full(10242, 7))
    parcels = ct.load_atlas(left).parcels
    assert list(parcels.hemisphere + parcels.parcel) == ["lhfront", "lhback", "rhfront"]
    assert parcels.y[0] > 0 > parcels.y[1]


@given(st.integers(0, 1000), st.sampled_from(["mean", "median", "max", "percentile"]))
def test_reduction_equals_a_pandas_groupby(seed, method):
    values = np.random.default_rng(seed).standard_normal(20484)
    groups = pd.Series(values).groupby(GLASSER.labels)
    expected = groups.quantile(0.75) if method == "percentile" else groups.agg(method)
    np.testing.assert_allclose(GLASSER.reduce(values, method=method), expected.drop(-1))


def test_a_parcel_without_sources_is_named_and_nan():
    with pytest.warns(ct.CortideWarning, match="lh V1"):
        reduced = GLASSER.reduce(np.where(GLASSER.labels == 0, np.nan, 1.0))
    assert np.isnan(reduced[0])
    assert (reduced[1:] == 1).all()


def test_refusals():
    with pytest.raises(ct.InputError, match='Did you mean "glasser"'):
        ct.load_atlas("glaser")
    with pytest.raises(ct.InputError, match="8196 values"):
        GLASSER.reduce(np.zeros(8196))
