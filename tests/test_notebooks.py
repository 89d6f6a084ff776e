"""The notebooks as they are stored. ``make docs`` runs them, and fails if one does."""

import re
from pathlib import Path

import nbformat
import pytest

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook_is_stored_clean_and_imports_only_the_public_api(path):
    cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    assert not any(cell.outputs for cell in cells)
    assert {name for cell in cells for name in re.findall(r"(?:import|from) (geoopt[\w.]*)", cell.source)} <= {
        "geoopt",
        "geoopt.geostats",
    }
