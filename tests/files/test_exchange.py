import meshio
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import geoopt
from tests.builders import stope_table


@given(st.lists(st.tuples(st.floats(0, 1e9), st.floats(0, 1e3) | st.just(np.nan)), min_size=1, max_size=5))
def test_gslib_round_trip(tmp_path_factory, rows):
    table, path = pd.DataFrame(rows, columns=["x", "Au in g/t"]), tmp_path_factory.getbasetemp() / "points.dat"
    geoopt.write_gslib(table, path, "grid", (len(rows), 1, 1))
    found = geoopt.read_gslib(path)
    pd.testing.assert_frame_equal(found, table, check_exact=True)
    assert found.attrs["shape"] == (len(rows), 1, 1)


def test_public_gslib_and_sgems_files(reference):
    walker = geoopt.read_gslib(reference / "data/walker-lake/walker.dat")
    assert (len(walker), walker.iloc[:, 4].isna().sum(), walker.iloc[:, 3].mean()) == (
        470,
        195,
        pytest.approx(435.30, abs=0.005),
    )
    points, grid = (
        geoopt.read_gslib(reference / "data/sgems-format" / name)
        for name in ("b_100sampledatawl.sgems", "A_WLreferenceCAT.sgems")
    )
    assert (points.shape, grid.shape, grid.attrs["shape"]) == ((100, 4), (78_000, 1), (260, 300, 1))


def test_blocks_count_by_the_volume_that_they_share_with_a_stope():
    stopes, points = stope_table([(0.3, 0, 0)]), np.array([[0.0, 0, 0], [10, 0, 0]])
    assert geoopt.average_into_stopes(stopes, points, np.array([[1.0, 0], [11, 5]]))[0] == pytest.approx([4, 1.5])
    askew = geoopt.average_into_stopes(stopes.assign(x=5.0, width_m=2.0, azimuth=70.0), points, np.array([1.0, 11]))
    assert askew[0] == pytest.approx([6])
    with pytest.raises(geoopt.InputError, match='% of stope "A" lies in blocks with grades'):
        geoopt.average_into_stopes(stopes, points, np.array([1.0, np.nan]))


@pytest.mark.parametrize("layout", ["columns", "stacked", "table"])
def test_a_study_takes_a_block_model_made_elsewhere(study_file, layout):
    z, y, x = (
        axis.ravel()
        for axis in np.meshgrid([-12.5, -7.5, -2.5, 2.5], [-2.5, 2.5], np.arange(-2.5, 25, 5), indexing="ij")
    )
    grades = pd.DataFrame({f"real{n}": n + x / 10 - z / 100 for n in (1, 2, 3)})
    named = {"block_model": "blocks.dat", "hold_out": 1}
    if layout == "table":
        grades = grades.assign(XC=x, YC=y, ZC=z)
    else:
        named["grid"] = {"origin": [-2.5, -2.5, -12.5], "cell_m": [5, 5, 5], "shape": [6, 2, 4]}
    geoopt.write_gslib(grades.melt()[["value"]] if layout == "stacked" else grades, study_file.with_name("blocks.dat"))
    found = geoopt.load_study(study_file, {"grades": named}).grades
    assert found.etype.values == pytest.approx([1.5, 2.5, 3.5, 1.6, 2.6, 3.6])
    assert found.validation.values[:, 0] == pytest.approx(found.etype.values + 1.5)


def test_vtk_opens_in_another_reader(tmp_path):
    geoopt.write_vtk(stope_table([(0, 0, 0), (1, 0, 0)]), tmp_path / "mine.vtu", pd.DataFrame({"a<b": [1.5, 2.0]}))
    mesh = meshio.read(tmp_path / "mine.vtu")
    assert (mesh.cells[0].type, mesh.cell_data["a<b"][0].ravel().tolist()) == ("hexahedron", [1.5, 2.0])
    assert [mesh.points.min(axis=0).tolist(), mesh.points.max(axis=0).tolist()] == [[-5, -5, -5], [15, 5, 5]]
