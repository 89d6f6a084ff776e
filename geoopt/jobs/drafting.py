"""A study that is being written: its sections so far, and their text with its comments."""

import datetime
import warnings
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import tomli_w

from geoopt.errors import GeooptWarning
from geoopt.mine.mine import Mine
from geoopt.mine.settings import Limits
from geoopt.study.placeholders import MARK
from geoopt.study.settings import StudySettings, with_changes
from geoopt.study.study import Study, study_of

_OVERHEADS_PER_T = 10.0  # of the mill's capacity. Without any, a mine could stand idle for years at no cost.
_VOLATILITY = {"gold": 0.15, "metals": 0.2}
_SECONDS, _SECONDS_PER_STOPE = (20, 60), 0.1


@dataclass
class Draft:
    """The sections that name files and say how to design, and what is to be said beside some of their keys."""

    sections: dict[str, dict[str, Any]] = field(default_factory=dict)
    remarks: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    start: datetime.date | None = None

    def set(self, key: str, value: Any, remark: str = "") -> None:
        section, _, name = key.rpartition(".")
        self.sections.setdefault(section, {})[name] = value
        if remark:
            self.remarks[key] = remark

    def has(self, key: str) -> bool:
        section, _, name = key.rpartition(".")
        return name in self.sections.get(section, {})

    def _document(self) -> dict[str, Any]:
        """Its limits are only such that any dates can be read."""
        settings = {f"{name}.{key}": value for name, section in self.sections.items() for key, value in section.items()}
        return with_changes({"limits": {"per": "year", "periods": 100}}, settings | {"limits.start": self.start})

    def loaded(self, folder: Path) -> Study:
        """The study so far."""
        with warnings.catch_warnings(action="ignore", category=GeooptWarning):
            return study_of(folder / "study.toml", tomli_w.dumps(self._document()))

    def with_tables_of(self, study: Study) -> Study:
        """The study so far, without reading its files again."""
        return replace(study, settings=StudySettings(**self._document()))


def _as_toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(tomli_w.dumps({key: 0})[:-2] + _as_toml(inner) for key, inner in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_as_toml, value))}]"
    if isinstance(value, int | float) and value >= 10_000:
        return f"{round(value):_}"
    return tomli_w.dumps({"v": value})[4:-1]


def draft_text(draft: Draft, title: str, mine: Mine, limits: Limits) -> str:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("geoopt.jobs", "."), trim_blocks=True, keep_trailing_newline=True
    )
    templates.filters["toml"] = _as_toml
    order = [name for first in StudySettings.model_fields for name in draft.sections if name.split(".")[0] == first]
    return templates.get_template("new_study.toml.jinja").render(
        title=title,
        mark=MARK,
        notes=[" ".join(note.split()) for note in draft.notes],
        files={name: draft.sections[name] for name in order},
        remarks={key: " ".join(remark.split()) for key, remark in draft.remarks.items()},
        overheads=_OVERHEADS_PER_T * limits.processing_t.max,
        limits=limits,
        volatility=_VOLATILITY["metals" if any(name.startswith("metals.") for name in order) else "gold"],
        start=draft.start,
        development_m={kind: int(band.max) for kind, band in limits.development_m},
        ore_t=mine.source_feed_t.sum(),
        seconds=int(np.clip(round(_SECONDS_PER_STOPE * len(mine.stopes), -1), *_SECONDS)),
    )
