"""What is wrong between a study file's metals and its other sections."""

from collections.abc import Iterator

from geoopt.economics.faults import gold_keys, metal_faults, unknown_metals
from geoopt.study.settings import StudySettings

_IN_A_UNIT = {"kriging": ("variogram", "top_cut"), "simulation": ("top_cut", "tails")}


def _file_faults(settings: StudySettings) -> Iterator[str]:
    named = {
        f"grades.{key}": getattr(settings.grades, key, None)
        for key in ("realizations", "validation", "ok", "shapes", "classes")
    }
    for key, files in (named | {"truth.file": getattr(settings.truth, "file", None)}).items():
        yield from unknown_metals(key, files, settings.tracked)
        if isinstance(files, dict):
            yield from (f"{key}: names no file for {name}" for name in settings.metals if name not in files)


def _of_no_one_metal(settings: StudySettings) -> Iterator[str]:
    """A grade or a heading that is stated once cannot be that of several metals."""
    for name, keys in _IN_A_UNIT.items():
        section = getattr(settings, name)
        for key in keys:
            if any(getattr(part, key) for part in (section, *section.by_domain.values())):
                yield f"{name}.{key}: is in the unit of one metal, so state it under {name}.by_metal"
    if settings.samples and settings.samples.cap_grade:
        yield "samples.cap_grade: is in the unit of one metal, so state it as that metal's cap_grade"
    if settings.grades and settings.grades.absent_grade:
        yield "grades.absent_grade: can only be 0 with several metals"
    for name in ("samples", "grades"):
        chosen = getattr(getattr(settings, name), "columns", {})
        for table in (chosen, *(inner for inner in chosen.values() if isinstance(inner, dict))):
            if "grade" in table and not isinstance(getattr(settings.grades, "realizations", None), dict):
                yield f"{name}.columns.grade: with several metals, name each one's heading as its column"


def faults_of_metals(settings: StudySettings) -> Iterator[str]:
    metals = settings.tracked
    yield from metal_faults(metals, settings.targets, settings.stockpiles)
    yield from _file_faults(settings)
    by_metal = {
        "kriging.by_metal": settings.kriging.by_metal,
        "simulation.by_metal": settings.simulation.by_metal,
        "backtest.error_sd": settings.backtest.error_sd,
        "backtest.drive_sd": settings.backtest.drive_sd,
        "drilling.error_sd": settings.drilling.error_sd,
    }
    for key, table in by_metal.items():
        yield from unknown_metals(key, table, metals)
        section, name = key.split(".")
        if len(metals) > 1 and isinstance(table, float) and name in getattr(settings, section).model_fields_set:
            yield f"{key}: is in the unit of one metal, so state it by metal, as in {{ {metals.names[0]} = {table:g} }}"
    if settings.metals:
        yield from gold_keys(dict(settings), lambda section, key: key in section.model_fields_set)
    if len(metals) > 1:
        yield from _of_no_one_metal(settings)
