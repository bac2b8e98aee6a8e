import numpy as np
import pytest

from cortide.simulate.layouts import layout_info
from factories import run_paper


@pytest.mark.usefixtures("without_figures")
def test_the_planted_attention_effect_is_found(tmp_path, full_size):
    size = {"n_subjects": 15, "n_trials": 5}  # the fewest for 0.01 over 180 parcels
    results = run_paper("tabarelli", tmp_path, full_size, size, spacing=('"ico5"', '"ico4"'))
    assert "of rank 69" in " ".join(results.manifest["subjects"]["01"]["notes"])
    tracked = (results.table(f"{band}_tracking") for band in ("theta", "alpha", "beta"))
    chosen = {name for table in tracked for name in table.parcel[table.p_corrected <= 0.01]}
    for band in ("theta", "alpha", "beta", "fixed"):
        tracking = results.table(f"{band}_tracking").set_index("parcel")
        assert len(tracking) == 180
        assert tracking.effect.idxmax() in ("V1", "V2")
        attention = results.table(f"{band}_attention").set_index("parcel")
        assert set(attention.index) == (set(tracking.index) if band == "fixed" else chosen)
        assert attention.effect["V1"] > 0
        assert attention.p_corrected["V1"] <= 0.05
    z = np.arctanh(
        results.table("theta")
        .set_index(["parcel", "condition", "stimulus", "hemisphere"])
        .sort_index()
        .value["V1"]
    )
    expected = (z["theta_left", "left", "rh"].mean() + z["theta_right", "right", "lh"].mean()) / 2
    folded = results.table("theta_folded").query(
        "parcel == 'V1' and hemisphere == 'contra' and condition == 'attended'"
    )
    assert np.arctanh(folded.value).mean() == pytest.approx(expected)
    assert results.table("theta_laterality").set_index("parcel").effect["V1"] > 0
    clusters = (
        results.table("theta_clusters.clusters").query("p <= 0.05").groupby("stimulus").first()
    )
    assert "rh V1" in clusters.parcels["left"]
    assert "lh V1" in clusters.parcels["right"]
    # Attending left lowers alpha on the right, and the mirror image holds. The left source has the
    # weaker field, so its cluster takes the full size.
    alpha = results.table("alpha_lateralisation.clusters").sort_values("mass").iloc[[0, -1]]
    assert (alpha.p.iloc[: 1 + full_size] <= 0.05).all()
    info = layout_info("meg306", 100.0)
    assert [np.sign(info["chs"][info.ch_names.index(x)]["loc"][0]) for x in alpha.peak] == [1, -1]
    assert (
        results.table("band_by_attention")
        .set_index(["term", "parcel"])
        .p_corrected["condition", "V1"]
        < 0.05
    )
