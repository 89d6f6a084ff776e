"""Binary formats that geoopt does not read: what each is, and what to export in its place."""

from pathlib import Path

from geoopt.errors import InputError

_TABLE, _MESH, _GRID = "its tables as CSV", "it as DXF or OBJ", "it as an ASCII grid or as XYZ"
_BY_SIGNATURE = {
    b"\xd0\xcf\x11\xe0": ("an old or encrypted Excel file", "it as .xlsx or .csv"),
    b"\x00\x01\x00\x00Standard ": ("an Access database", _TABLE),
    b"SQLite format 3": ("an SQLite database or a GeoPackage", _TABLE),
    b"\x89HDF": ("an HDF5 file, as Geoscience ANALYST's are", _TABLE),
    b"\x00\x00\x27\x0a": ("a shapefile", "it as DXF or CSV"),
    b"II*\x00": ("a TIFF image", _GRID),
    b"MM\x00*": ("a TIFF image", _GRID),
    b"LASF": ("a LAS point cloud", "its ground points as XYZ"),
    b"AC10": ("a DWG drawing", "it as DXF"),
    b"%PDF": ("a PDF document", _TABLE),
    b"\x1f\x8b": ("a gzip archive", "the file inside it"),
}
_BY_ENDING = {
    ".dm": ("a Datamine file", _TABLE),
    ".dmx": ("a Datamine file", _TABLE),
    ".bmf": ("a Vulcan block model", "it as CSV"),
    ".isis": ("a Vulcan database", _TABLE),
    ".00t": ("a Vulcan triangulation", _MESH),
    ".mdl": ("a Surpac block model", "it as CSV"),
    ".dtm": ("a Surpac triangulation", _MESH),
    ".str": ("a binary Surpac string file", "it as text"),
    ".dat": ("binary, as Micromine's tables are", _TABLE),
    ".tridb": ("a Micromine wireframe", _MESH),
    ".msh": ("a Leapfrog mesh", _MESH),
    ".duf": ("a Deswik drawing", _MESH),
    ".dbf": ("a dBase table", "it as CSV"),
    ".xlsb": ("a binary Excel file", "it as .xlsx or .csv"),
    ".ods": ("an OpenDocument spreadsheet", "it as .xlsx or .csv"),
    ".zip": ("a zip archive", "the files inside it"),
    ".omf": ("OMF of version 2 or later", "it as OMF version 1, or as CSV and OBJ"),
}
_TEXT_MARKS = (b"\xff\xfe", b"\xfe\xff")


def refuse_if_foreign(path: Path, data: bytes) -> None:
    """An ending is believed only if the content is no text."""
    known = next((known for signature, known in _BY_SIGNATURE.items() if data.startswith(signature)), None)
    is_binary = b"\0" in data[:2000] and not data.startswith(_TEXT_MARKS)
    if known is None and (is_binary or path.suffix.lower() == ".dtm"):
        known = _BY_ENDING.get(path.suffix.lower())
    if known:
        raise InputError(f"{path}: is {known[0]}, which geoopt does not read; export {known[1]}")
