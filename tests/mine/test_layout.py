import numpy as np
import pandas as pd
import pytest

import geoopt
import geoopt.geostats as gs
from geoopt import Design, InputError, Layout, design_stopes, lay_out
from geoopt.mine.geometry import overlapping_pairs
from tests.builders import stope_table

MODEL = gs.Variogram(nugget=0.05, structures=[{"model": "spherical", "ranges": 30}])


def stope_pairs(mine):
    pairs = mine.precedence[mine.precedence["before"].isin(mine.stope_ids)]
    return {before + after for before, after in pairs.to_numpy()}


def neighbours(mine):
    return {"".join(sorted(pair)) for pair in mine.adjacency.to_numpy()}


def orebody(rich, azimuth=90.0):
    """Samples every 2 m in a slab of 100 × 10 × 80 m, with 5 g/t where ``rich`` holds and none elsewhere."""
    along, across, up = (
        axis.ravel() for axis in np.meshgrid(np.arange(1, 100, 2.0), [1.0, 5, 9], np.arange(1, 80, 2.0))
    )
    sine, cosine = np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))
    return gs.Samples(
        np.column_stack([along * sine - across * cosine, along * cosine + across * sine, up]), 5.0 * rich(along, up)
    )


@pytest.mark.parametrize(
    ("sequence", "pairs"),
    [
        ("centre-out", {"CB", "BA", "CD", "DE"}),
        ("from-start", {"AB", "BC", "CD", "DE"}),
        ("from-end", {"ED", "DC", "CB", "BA"}),
    ],
)
def test_sequence_along_a_row(sequence, pairs):
    assert stope_pairs(lay_out(stope_table([(k, 0, 0) for k in range(5)]), Layout(sequence=sequence))) == pairs


def test_a_gap_is_driven_through_and_parts_neighbours():
    mine = lay_out(stope_table([(0, 0, 0), (1, 0, 0), (5, 0, 0), (1, 0, 1), (2, 0, 1)]), Layout(sequence="from-start"))
    assert neighbours(mine) == {"AB", "BD", "DE"}
    drives = mine.developments[mine.developments["id"].str.startswith("DRV1")]
    assert drives["length_m"].tolist() == [10, 10, 40]


def test_every_stope_of_a_thick_ragged_mine_is_reached_by_all_kinds_of_development():
    places = [place for place in np.ndindex(6, 4, 3) if np.random.default_rng(place).random() < 0.7]
    mine = lay_out(stope_table(places, [f"DEC{k}" for k in range(len(places))]))
    assert len(mine.adjacency) == (abs(np.array(places)[:, None] - places).sum(axis=2) == 1).sum() / 2
    for k, (_, _, down) in enumerate(places):
        needed = mine.developments[mine.ancestors(k)[len(places) :]]
        assert set(needed.loc[needed["level"] == str(down + 1), "kind"]) == {
            "capital",
            "ventilation",
            "operational",
            "orepass",
        }
        assert (needed["kind"] == "capital").sum() == down + 1


def test_layout_turns_with_the_mine():
    straight = stope_table([(k % 4, k // 4, 0) for k in range(8)])
    turned = straight.assign(
        x=straight["x"] * 0.6 - straight["y"] * 0.8,
        y=straight["x"] * 0.8 + straight["y"] * 0.6,
        azimuth=np.degrees(np.arctan2(0.6, 0.8)),
    )
    one, other = lay_out(straight), lay_out(turned)
    assert (stope_pairs(one), neighbours(one)) == (stope_pairs(other), neighbours(other))
    assert one.developments.equals(other.developments)


def test_generated_mine_matches_the_reference_case(reference):
    given = geoopt.load_study(reference / "cases/stopes-120").mine
    made = lay_out(given.stopes)
    assert (stope_pairs(made), neighbours(made)) == (stope_pairs(given), neighbours(given))
    assert made.metres_by_kind.sum(axis=1).tolist() == given.metres_by_kind.sum(axis=1).tolist()


@pytest.mark.parametrize("azimuth", [90.0, 40.0])
def test_lattice_is_placed_on_the_ore(azimuth):
    samples = orebody(lambda along, up: (along > 20) & (along < 80) & (up > 10) & (up < 70), azimuth)
    stopes = design_stopes(samples, MODEL, Design(stope_m=(20, 10, 20), cutoff_grade=3, support_m=5))
    assert (len(stopes), set(stopes["azimuth"])) == (9, {azimuth})
    assert sorted(set(stopes["z"])) == pytest.approx([20, 40, 60], abs=1.7)
    assert sorted(stopes["dilution"]) == [0.05] + [0.10] * 8
    assert set(stopes["ore_t"]) == {20 * 10 * 20 * 2.9}
    assert not len(overlapping_pairs(stopes))


def test_rock_beyond_the_samples_or_in_another_domain_is_not_ore():
    samples, design = orebody(lambda along, up: 1 + up / 1000), Design(stope_m=(20, 10, 20), support_m=15, azimuth=90)
    stopes = design_stopes(samples, MODEL, design)
    assert stopes["y"].between(2, 8).all()
    assert stopes["ore_t"].sum() == pytest.approx(100 * 10 * 80 * 2.9, rel=0.05)
    dyke = (samples.points[:, 0] > 40) & (samples.points[:, 0] < 60)
    cut = design_stopes(
        gs.Samples(samples.points[~dyke], samples.values[~dyke]), MODEL, design, excluded=samples.points[dyke]
    )
    assert not cut["x"].between(40, 60).any()


def test_no_payable_stope_says_why():
    with pytest.raises(InputError, match=r"no stope is above design.cutoff_grade = 9.*highest kriged grade is 5"):
        design_stopes(orebody(lambda along, up: along > 50), MODEL, Design(cutoff_grade=9, azimuth=90))


def test_synthetic_deposit_matches_table_2():
    stopes, samples, truth = geoopt.synthetic_deposit()
    assert (len(stopes), stopes["level"].nunique(), stopes["width_m"].between(10, 12).all()) == (120, 8, True)
    assert stopes["ore_t"].sum() == pytest.approx(2.88e6, rel=1e-4)
    assert truth["grade"].agg(["min", "mean", "max"]).tolist() == pytest.approx([1.40, 3.05, 5.34], abs=0.01)
    denser = geoopt.synthetic_deposit(spacing_m=20)
    pd.testing.assert_frame_equal(denser.truth, truth)
    assert denser.samples["hole"].nunique() > 3 * samples["hole"].nunique()
