import numpy as np
import pandas as pd
import pytest

import geoopt.geostats as gs
from geoopt import InputError, read_gslib, read_table
from geoopt.drillholes.desurvey import desurvey

COLLAR = pd.DataFrame({"hole": ["a"], "x": [100.0], "y": [200.0], "z": [50.0]})


def survey(*rows):
    return pd.DataFrame(rows or [("a", 0, 0, 90)], columns=["hole", "depth", "azimuth", "dip"])


def assay(*rows, columns=("from", "to", "grade")):
    return pd.DataFrame(rows, columns=list(columns)).assign(hole="a")


def public(folder, pattern, grade=None):
    return [read_table(folder / pattern.format(kind), kind, grade) for kind in ("collar", "survey")]


def test_minimum_curvature_follows_a_circle():
    radius, angle = 100.0, np.linspace(0, np.pi / 2, 7)
    points = desurvey(
        np.array([0, radius * np.pi / 2]),
        np.array([90.0, 90]),
        np.array([90.0, 0]),
        np.append(radius * angle, 50 * np.pi + 10),
    )
    assert points[:-1] == pytest.approx(
        radius * np.column_stack([1 - np.cos(angle), 0 * angle, -np.sin(angle)]), abs=1e-9
    )
    assert points[-1] == pytest.approx([110, 0, -100])


@pytest.mark.parametrize(("dip", "setting", "z"), [(90, None, 49), (-90, None, 49), (90, "negative", 51)])
def test_dip_sign_is_inferred_or_set(dip, setting, z):
    drilling = gs.drillholes(COLLAR, survey(("a", 0, 0, dip)), assay((0, 2, 1.0)), dip_down=setting)
    assert drilling.table["z"].tolist() == pytest.approx([z])
    assert any("inferred" in note for note in drilling.notes) == (setting is None)


def test_a_fan_of_holes_needs_the_setting():
    with pytest.raises(InputError, match=r"1 holes have positive dips and 1 negative.*set dip_down"):
        gs.drillholes(COLLAR, survey(("a", 0, 0, 30), ("b", 0, 0, -30)), assay((0, 2, 1.0)))


def test_feet_become_metres():
    table = gs.drillholes(COLLAR, survey(), assay((0, 20, 1.0)), units="ft").table
    assert table[["x", "y", "z", "to"]].to_numpy()[0] == pytest.approx(0.3048 * np.array([100, 200, 40, 20]))


def test_composites_are_length_weighted_and_stay_in_their_domain():
    rows = [(0, 1.5, 2.0, "1"), (1.5, 3.5, 6.0, "1"), (3.5, 6, 10.0, "2")]
    drilling = gs.drillholes(COLLAR, survey(), assay(*rows, columns=("from", "to", "grade", "domain")), composite_m=2)
    assert drilling.table[["grade", "z"]].to_numpy().round(9).tolist() == [[3, 49], [6, 47.25], [10, 45]]
    assert "1 composites less than half sampled, left out." in drilling.notes


def test_each_irregularity_follows_its_rule_and_is_counted():
    rows = [(0, 1, "<0.01"), (1, 2, "NS"), (2, 3, "-99"), (3, 5, "4"), (4, 6, ">10"), (8, 9, "-0.02"), (9, 10, "")]
    drilling = gs.drillholes(COLLAR, survey(("a", 0, 0, 90), ("a", 90000, 0, 10)), assay(*rows))
    assert drilling.table[["from", "to", "grade", "x", "y"]].to_numpy().tolist() == [
        [a, b, grade, 100, 200] for a, b, grade in [(0, 1, 0.005), (3, 5, 4), (5, 6, 10), (8, 9, 0.01)]
    ]
    counts = [
        "2 assays below detection",
        "1 assays above",
        "2 unsampled",
        "1 sentinel",
        "1 intervals that overlap",
        "1 gaps",
        "1 survey stations",
    ]
    assert [note[: len(start)] for note, start in zip(drilling.notes[1:], counts, strict=True)] == counts
    assert gs.drillholes(COLLAR, survey(), assay(*rows[1:3]), unsampled="zero").table["grade"].tolist() == [0, 0]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (assay((0, 1, "1.o")), 'row 0, column grade: "1.o" is not a grade'),
        (assay((2, 1, 1.0)), "is less than the interval's start"),
        (assay((0, 1, 1.0)).assign(hole="b"), '"b" has no collar'),
    ],
)
def test_faults_are_named(table, message):
    with pytest.raises(InputError, match=message):
        gs.drillholes(COLLAR, survey(), table)


def test_declustering_capping_and_statistics_by_hand():
    samples = gs.Samples([[0, 0], [0.01, 0], [0.02, 0], [50, 50]], [9, 9, 9, 1])
    weights, _, mean, _ = gs.decluster(samples, [10])
    assert (weights.tolist(), mean) == (pytest.approx([2 / 3, 2 / 3, 2 / 3, 2]), pytest.approx(5))
    assert gs.describe(samples, weights)[["mean", "sd"]].tolist() == pytest.approx([5, 4])
    assert gs.cap(samples, 7, weights)[1:] == (3, pytest.approx(0.2))
    assert gs.swaths(samples.points, samples.values, [np.array([-1, 20, 40, 60])])["mean"].tolist() == [9, 1]


def test_outliers_are_judged_on_a_log_scale():
    samples = gs.Samples(np.arange(22).reshape(11, 2), [1, 1, 1, 1, 2, 2, 2, 2, 2, 5, 81])
    assert gs.outliers(samples)[["grade", "metal_share"]].to_numpy().tolist() == [[81, 0.81]]


def test_gslib_declus(reference):
    folder = reference / "data/gslib-cluster"
    data, expected = read_gslib(folder / "cluster.dat"), pd.read_csv(folder / "expected_declus.csv")
    samples = gs.Samples(data[["Xlocation", "Ylocation"]], data["Primary"])
    found = gs.decluster(samples, expected["cell_size"])
    assert found.search["mean"].tolist() == pytest.approx(expected["declustered_mean"].tolist(), abs=1e-6)
    assert (found.cell_m, found.weights.min(), found.weights.max()) == pytest.approx((5, 0.287790, 1.797446), abs=1e-6)
    assert gs.decluster(samples).mean == pytest.approx(read_gslib(folder / "true.dat").iloc[:, 0].mean(), rel=0.05)
    assert np.average(data["Primary"], weights=data["Declustering Weight"]) == pytest.approx(2.5281, abs=1e-4)


def test_wolfpass_desurveys_to_the_vendors_points(reference):
    folder = reference / "data/wolfpass-cu-au"
    assays = read_table(folder / "Wolfpass_WP_assay.csv", "assay")
    drilling = gs.drillholes(*public(folder, "Wolfpass_{}.csv"), assays, unsampled="zero")
    vendor = pd.read_csv(folder / "WP_assay_points.csv")
    apart = pd.DataFrame(vendor[["X", "Y", "Z"]].to_numpy() - drilling.table[["x", "y", "z"]].to_numpy())
    # The vendor's points start from other collar elevations, so each hole is shifted up or down as a whole.
    holes = apart.groupby(vendor["Hole ID"])
    assert (holes.max() - holes.min()).max().max() < 1e-5
    assert apart.abs().max().tolist() == pytest.approx([0.001, 0.001, 4.384], abs=1e-3)
    assert {"16 assays below detection, set to half the limit.", "83 unsampled intervals, set to 0."} <= set(
        drilling.notes
    )
    assert (len(drilling.table), drilling.table["grade"].max()) == (8332, 43.6)


def test_babbitt_loads_and_composites(reference):
    folder = reference / "data/babbitt-cu-ni"
    assays = read_table(folder / "assay_BABBITT.csv", "assay", {"grade": "CU"})
    drilling = gs.drillholes(*public(folder, "{}_BABBITT.csv"), assays, composite_m=3.048, units="ft", unsampled="zero")
    feet = drilling.table.set_index("hole")[["from", "to", "sampled", "x", "y", "z"]] / 0.3048
    assert feet.loc["34873"].iloc[0, 3:].tolist() == pytest.approx([2296021.09, 414095.85, 1585])
    assert feet.loc["RMC-66313"].iloc[-1, :3].tolist() == pytest.approx([1010, 1020, 7])
    assert "11,931 unsampled intervals, set to 0." in drilling.notes
    assert any(note.startswith("70 survey stations") for note in drilling.notes)
    assert len(feet) == 54189
