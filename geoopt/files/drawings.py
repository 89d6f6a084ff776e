"""Write stopes and development for mine design packages and viewers."""

import io
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from geoopt.mine.geometry import solids_of
from geoopt.mine.headings import LINE
from geoopt.mine.mine import Mine
from geoopt.mine.solids import Solid

_COLOURS = 24  # AutoCAD's colours 10, 20, ... 240 run round the spectrum.
_GREY = 8
_LABEL_M = 1.5
_BARRED, _LONGEST_LAYER = re.compile(r"[^A-Za-z0-9$_-]"), 31  # by the rules of release 12


def plain_layer(name: str) -> str:
    """With no accents, and an underscore for each mark that a layer's name cannot hold."""
    letters = "".join(sign for sign in unicodedata.normalize("NFKD", name) if not unicodedata.combining(sign))
    return _BARRED.sub("_", letters)


def layer_names(ids: Sequence[str]) -> dict[str, str]:
    """A layer of its own for each id. A layer's name is short, and its case is ignored.

    >>> layer_names(["A B", "A_B", "a_b"])
    {'A_B': 'A_B', 'a_b': 'a_b_2', 'A B': 'A_B_3'}
    """
    layers: dict[str, str] = {}
    taken = set()
    for name in sorted(ids, key=lambda name: plain_layer(name)[:_LONGEST_LAYER] != name):
        layer = stem = plain_layer(name)[:_LONGEST_LAYER]
        number = 1
        while layer.casefold() in taken:
            number += 1
            layer = f"{stem[: _LONGEST_LAYER - 1 - len(str(number))]}_{number}"
        layers[name] = layer
        taken.add(layer.casefold())
    return layers


def ids_of_layers(layers: Iterable[str], ids: Sequence[str]) -> dict[str, str]:
    """The id that each layer is named after, for those that are: as it is spelled, or as ``layer_names`` writes it."""
    by_layer = {plain_layer(name).casefold(): name for name in ids}
    by_layer |= {layer.casefold(): name for name, layer in layer_names(ids).items()}
    spelled = set(ids)
    found = {layer: layer if layer in spelled else by_layer.get(plain_layer(layer).casefold()) for layer in layers}
    return {layer: name for layer, name in found.items() if name is not None}


def dxf_bytes(mine: Mine, periods: Mapping[str, int] | None = None) -> bytes:
    """Each stope as a polyface mesh and each centre line as a 3-D polyline, on a layer named after it.

    With ``periods``, each is coloured by the period in which it starts, and has a label on that period's layer.
    """
    from ezdxf.addons import r12writer  # Late, since it is slow to import.

    text, last = io.StringIO(), max([*(periods or {}).values(), 1])
    layers = layer_names(mine.activity_ids)
    with r12writer(text) as drawing:

        def style(name: str, place: np.ndarray) -> dict[str, str | int]:
            period, layer = (periods or {}).get(name, 0), layers[name]
            colour = 10 + 10 * ((period - 1) * (_COLOURS - 1) // last) if period else _GREY
            if period:
                label = f"{layer} period {period}"
                drawing.add_text(label, tuple(place), _LABEL_M, layer=f"PERIOD_{period:03d}", color=colour)
            return {"layer": layer, "color": colour}

        for name, solid in zip(mine.stope_ids, solids_of(mine.stopes), strict=True):
            drawing.add_polyface(solid.vertices.tolist(), solid.faces.tolist(), **style(name, solid.centre))  # type: ignore[arg-type]
        for name, line in zip(mine.segment_ids, mine.developments.get(LINE, ()), strict=False):
            if line is not None:
                drawing.add_polyline(line.tolist(), **style(name, line[-1]))  # type: ignore[arg-type]
    return text.getvalue().encode("cp1252", errors="dxfreplace")


def solids_text(named: Iterable[tuple[str, Solid]]) -> str:
    """Solids as the named objects of an OBJ file, to full precision."""
    lines, count = [], 1
    for name, solid in named:
        lines += [f"o {name}", *("v " + " ".join(map(repr, vertex)) for vertex in solid.vertices.tolist())]
        lines += ["f " + " ".join(map(str, face)) for face in (solid.faces + count).tolist()]
        count += len(solid.vertices)
    return "\n".join([*lines, ""])


def solids_in(text: str) -> Iterator[tuple[str, Solid]]:
    """The inverse of ``solids_text``."""
    count = 1
    for part in f"\n{text}".split("\no ")[1:]:
        name, *lines = part.rstrip("\n").split("\n")
        vertices, faces = ([line.split()[1:] for line in lines if line[0] == key] for key in "vf")
        yield name, Solid(np.array(vertices, dtype=float), np.array(faces, dtype=np.int64) - count)
        count += len(vertices)


def obj_text(stopes: pd.DataFrame) -> str:
    return solids_text(zip(stopes["id"], solids_of(stopes), strict=True))
