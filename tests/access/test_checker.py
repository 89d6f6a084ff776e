"""A network that was made by hand and keeps every rule, and copies of it that each break one."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import geoopt
from geoopt.files.drawings import dxf_bytes
from tests.builders import stope_table

FLAT = np.array([(x, y, 0.0) for x in (-900, 900) for y in (-900, 900)])
STOPE = stope_table([(0, 0, 0)], ["S"]).assign(x=0.0, y=0.0, z=-30.0, length_m=20, width_m=10, height_m=20)
SOUND = {
    "upper": ("capital", None, [(-170, 40, 0), (0, 40, -20)]),
    "lower": ("capital", "upper", [(0, 40, -20), (170, 40, -40)]),
    "back": ("operational", "upper", [(0, 40, -20), (0, 0, -20)]),
    "floor": ("operational", "lower", [(170, 40, -40), (0, 5, -40)]),
    "raise": ("ventilation", None, [(170, 50, 0), (170, 40, -40)]),
    "pass": ("orepass", "floor", [(0, 5, -40), (0, 20, -40), (0, 25, -20)]),
}


def mine(changes=None, without=()):
    segments = {name: entry for name, entry in (SOUND | (changes or {})).items() if name not in without}
    lines = [np.array(line, dtype=float) for *_, line in segments.values()]
    table = pd.DataFrame({"id": list(segments), "kind": [kind for kind, *_ in segments.values()], "level": "1"})
    table = table.assign(length_m=[np.linalg.norm(np.diff(line, axis=0), axis=1).sum() for line in lines], line=lines)
    pairs = [(before, name) for name, (_, before, _) in segments.items() if before]
    pairs += [(name, "S") for name in ("back", "floor", "raise") if name in segments]
    return geoopt.Mine(STOPE, table, pd.DataFrame(pairs, columns=["before", "after"]), pd.DataFrame(columns=["a", "b"]))


def broken(made, **layout):
    return {finding.rule: finding.ids for finding in geoopt.check_development(made, geoopt.Layout(**layout), FLAT)}


def test_a_sound_network_passes():
    assert broken(mine()) == {}


@pytest.mark.parametrize(
    ("rule", "segment"),
    [
        ("gradient", ("capital", "lower", [(170, 40, -40), (270, 40, -55)])),
        ("turning", ("capital", "lower", [(170, 40, -40), (220, 40, -40), (220, 90, -40)])),
        ("turning", ("capital", "lower", [(170, 40, -40), (170, 90, -40)])),
        ("stand_off", ("capital", "upper", [(-85, 40, -10), (-20, 10, -15)])),
        ("cover", ("operational", "upper", [(-170, 40, 0), (-220, 40, 5)])),
        ("orepass", ("orepass", "lower", [(170, 40, -40), (200, 40, -10)])),
        ("ventilation", ("ventilation", "lower", [(170, 40, -40), (210, 40, -10)])),
        ("joined", ("operational", "lower", [(170, 45, -40), (170, 90, -40)])),
        ("joined", ("operational", "upper", [(170, 40, -40), (170, 90, -40)])),
    ],
)
def test_a_segment_that_breaks_one_rule_is_caught(rule, segment):
    assert broken(mine({"odd": segment})) == {rule: ("odd",)}


def test_a_ramp_over_a_stope_and_a_wrong_length_are_caught():
    assert broken(mine({"odd": ("capital", None, [(-50, 0, 0), (50, 0, 0)])}), stand_off_m=10) == {"footwall": ("odd",)}
    short = mine().developments.assign(length_m=lambda table: table["length_m"].mask(table["id"] == "back", 30))
    assert broken(replace(mine(), developments=short)) == {"length": ("back",)}


@pytest.mark.parametrize(("rule", "without"), [("back", ["back"]), ("floor", ["floor", "pass"]), ("exits", ["raise"])])
def test_a_stope_needs_both_drives_and_two_exits(rule, without):
    assert broken(mine(without=without)) == {rule: ("S",)}


def test_two_exits_side_by_side_are_one_and_a_drive_must_come_before_its_stope():
    assert broken(mine({"raise": ("ventilation", "upper", [(-153, 40, -2), (-153, 40, 0)])})) == {"exits": ("S",)}
    late = mine().precedence.query("before != 'back'")
    assert broken(replace(mine(), precedence=late)) == {"back": ("S",)}


def test_a_planners_own_lines_get_cautions(tmp_path):
    made = mine({"odd": ("orepass", "lower", [(170, 40, -40), (200, 40, -10)])})
    made.stopes.to_csv(tmp_path / "stopes.csv", index=False)
    made.developments.drop(columns="line").to_csv(tmp_path / "developments.csv", index=False)
    made.precedence.to_csv(tmp_path / "precedence.csv", index=False)
    (tmp_path / "lines.dxf").write_bytes(dxf_bytes(made))
    (tmp_path / "grades.csv").write_text("id,r1,r2\nS,5,6\n")
    tables = {name: f"{name}.csv" for name in ("stopes", "developments", "precedence")} | {"centre_lines": "lines.dxf"}
    (tmp_path / "study.toml").write_text('grades.realizations = "grades.csv"')
    with pytest.warns(geoopt.GeooptWarning):
        notes = geoopt.load_study(tmp_path, {"mine": tables}).grades.notes
    assert [note[-4:] for note in notes if "in the development" in note] == ["odd."]
