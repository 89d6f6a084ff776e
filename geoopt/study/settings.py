"""The study file's sections."""

import contextlib
import datetime
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Annotated, Any, Literal

import tomli_w
from pydantic import AfterValidator, Field, PlainValidator, TypeAdapter, model_validator

from geoopt.access.stability import RockMass
from geoopt.design.settings import WALL, Design, changed_design
from geoopt.drillholes.assays import Unsampled
from geoopt.drillholes.drilling import METRES_PER, Units
from geoopt.drillholes.surveys import DipDown, DipFrom
from geoopt.economics.faults import GOLD_KEYS
from geoopt.economics.metals import Metals, MetalTable
from geoopt.economics.plants import Plant
from geoopt.economics.price_paths import PriceModel
from geoopt.economics.settings import Economics, Uncertainty
from geoopt.errors import InputError
from geoopt.estimation.excluding import Classing
from geoopt.estimation.settings import Discretization, Kriging, NamedBody, Simulation, Treatment
from geoopt.files.block_models import BlockOptions
from geoopt.files.storage import FORMAT_VERSION
from geoopt.files.tables import columns
from geoopt.files.tables.options import Files
from geoopt.learning.settings import Programme, Reviews
from geoopt.mine.per_period import wrong_lengths
from geoopt.mine.sequence import Layout
from geoopt.mine.settings import Limits, Resource, Risk, Stockpile, Targets
from geoopt.optimizer.budget import Effort
from geoopt.schedule.problem import SECTIONS
from geoopt.scoping.settings import Scoping
from geoopt.settings import Labels, Positive, Settings, Whole

_PERIODS: TypeAdapter[int] = TypeAdapter(Annotated[Whole, Field(ge=0)])
_GRADE_KEYS = ("series", "realization")


def _headings(tables: Mapping[str, Sequence[columns.Column]], *more: str) -> Any:
    """The type of a ``columns`` key: headings under their columns' names, for all the tables or under one's name."""

    def keys(specs: Iterable[Sequence[columns.Column]]) -> list[str]:
        return [*dict.fromkeys(column.name for spec in specs for column in spec), *more]

    def faults(chosen: Mapping[str, Any], known: list[str], nested: Sequence[str]) -> Iterator[str]:
        yield from columns.unknown_keys(chosen, known, nested)
        for key, value in chosen.items():
            listed = key == "series" and isinstance(value, list) and all(isinstance(heading, str) for heading in value)
            if key in nested and isinstance(value, dict):
                yield from (f"{key}.{fault}" for fault in faults(value, keys([tables[key]]), ()))
            elif key in nested or (key in known and not isinstance(value, str) and not listed):
                yield f"{key}: should be " + ("a table of headings" if key in nested else "a heading, in quotes")

    def checked(chosen: dict[str, Any]) -> dict[str, Any]:
        if found := list(faults(chosen, keys(tables.values()), list(tables))):
            raise ValueError("\n".join(found))
        return chosen

    return AfterValidator(checked)


SAMPLE_TABLES: dict[str, Sequence[columns.Column]] = {
    "file": columns.SAMPLES,
    "collar": columns.COLLAR,
    "survey": columns.SURVEY,
    "assay": columns.ASSAY,
    "intervals": columns.LOGGED,
}
_GRADE_TABLES: dict[str, Sequence[columns.Column]] = {
    **dict.fromkeys(("realizations", "validation", "ok"), columns.STOPE_GRADE),
    "block_model": (*columns.BLOCKS, columns.ESTIMATED_GRADE),
}
_MINE_HEADINGS, _SAMPLE_HEADINGS = _headings(columns.MINE_TABLES), _headings(SAMPLE_TABLES)
_GRADE_HEADINGS, _TRUTH_HEADINGS = _headings(_GRADE_TABLES, *_GRADE_KEYS), _headings({"file": columns.STOPE_GRADE})

_ACTUAL_HEADINGS = _headings({"file": columns.SCHEDULE, "plan": columns.SCHEDULE, "grades": columns.MINED_GRADE})


def _files(value: Any) -> Any:
    if not all(isinstance(name, str) for name in (value.values() if isinstance(value, dict) else [value])):
        raise ValueError("should be a file's name in quotes, or a table of them by metal")
    return value


FileByMetal = Annotated[Any, PlainValidator(_files)]


class MineFiles(Settings):
    stopes: str | None = None
    developments: str | None = None
    precedence: str | None = None
    adjacency: str | None = None
    solids: str | None = None
    centre_lines: str | None = None
    units: Units = "m"
    columns: Annotated[dict[str, Any], _MINE_HEADINGS] = {}


class GradeFiles(BlockOptions):
    realizations: FileByMetal | None = None
    validation: FileByMetal | None = None
    ok: FileByMetal | None = None
    shapes: FileByMetal | None = None
    classes: FileByMetal | None = None
    block_model: str | None = None
    hold_out: Annotated[Whole, Field(ge=0)] = 0
    columns: Annotated[dict[str, Any], _GRADE_HEADINGS] = {}

    @model_validator(mode="after")
    def _one_source(self) -> "GradeFiles":
        if (self.realizations is None) == (self.block_model is None):
            raise ValueError("name either realizations or block_model")
        if self.hold_out and self.validation:
            raise ValueError("give either a validation table or hold_out")
        return self


class SampleFiles(Treatment):
    file: str | None = None
    collar: str | None = None
    survey: str | None = None
    assay: str | None = None
    intervals: str | None = None
    densities: bool | None = None
    columns: Annotated[dict[str, Any], _SAMPLE_HEADINGS] = {}
    units: Units = "m"
    dip_down: DipDown | None = None
    dip_from: DipFrom | None = None
    unsampled: Literal["skip", "zero", "barren"] = "skip"
    domains: Labels | None = None
    groups: dict[str, Labels] = {}
    composite_m: Positive | None = None
    wireframes: dict[str, str] = {}

    @model_validator(mode="after")
    def _one_source(self) -> "SampleFiles":
        is_located = self.file and not (self.collar or self.survey or self.assay)
        is_drilled = self.collar and self.assay and not self.file
        if not (is_located or is_drilled):
            raise ValueError("name either file, or collar and assay with a survey (unless the collars have the angles)")
        return self

    @property
    def blanks(self) -> Unsampled:
        """What becomes of an interval that is listed without an assay."""
        return "zero" if self.unsampled == "zero" else "skip"


class TruthFile(Settings):
    file: FileByMetal
    columns: Annotated[dict[str, Any], _TRUTH_HEADINGS] = {}


def _period_or_day(value: Any) -> int | datetime.date:
    if isinstance(value, str) and "-" in value[1:]:
        value = datetime.date.fromisoformat(value)
    if isinstance(value, datetime.date):
        return value.date() if isinstance(value, datetime.datetime) else value
    try:
        return _PERIODS.validate_python(value)
    except ValueError:
        raise ValueError("should be a whole number of periods, 0 or more, or a date as in 2027-12-31") from None


class ActualFiles(Settings):
    file: str
    through: Annotated[Any, PlainValidator(_period_or_day)]
    filled: bool | None = None
    grades: str | None = None
    plan: str | None = None
    columns: Annotated[dict[str, Any], _ACTUAL_HEADINGS] = {}


def _rock_of(body: NamedBody, usual: RockMass | None) -> RockMass | None:
    own = body.rock | ({} if body.stability_number is None else {"stability_number": body.stability_number})
    return RockMass(**(usual.model_dump() if usual else {}) | own) if own else usual


class StudySettings(Settings):
    """Everything in a study file."""

    format_version: Whole = FORMAT_VERSION
    title: str = "Mine study"
    description: str = ""
    files: Files = Files()
    mine: MineFiles = MineFiles()
    grades: GradeFiles | None = None
    samples: SampleFiles | None = None
    truth: TruthFile | None = None
    actuals: ActualFiles | None = None
    design: Design = Design()
    bodies: dict[str, NamedBody] = {}
    rock: RockMass | None = None
    layout: Layout = Layout()
    discretization: Discretization = Discretization()
    kriging: Kriging = Kriging()
    simulation: Simulation = Simulation()
    economics: Economics = Economics()
    metals: MetalTable = {}
    prices: PriceModel | None = None
    uncertainty: Uncertainty = Uncertainty()
    limits: Limits = Limits()
    targets: Targets | None = None
    stockpiles: Annotated[tuple[Stockpile, ...], Field(max_length=50)] = ()
    resources: Annotated[tuple[Resource, ...], Field(max_length=50)] = ()
    plants: Annotated[tuple[Plant, ...], Field(max_length=10)] = ()
    risk: Risk = Risk()
    classes: Classing = Classing()
    solver: Effort = Effort()
    backtest: Reviews = Reviews()
    drilling: Programme = Programme()
    scope: Scoping = Scoping()
    sweep: dict[str, Any] = {}

    @property
    def tracked(self) -> Metals:
        """The metals in order. Gold alone is one of them."""
        return Metals.of(self.metals, self.economics, self.plants)

    def _source_faults(self) -> Iterator[str]:
        mine, grades = self.mine, self.grades
        if not grades and not self.samples:
            yield "a study needs [grades] or [samples]"
        if grades and self.samples:
            yield "a study has [grades] or [samples], not both"
        by_stope = [grades.realizations, grades.validation, grades.ok] if grades else []
        name_stopes = [*by_stope, self.truth, self.actuals, mine.developments, mine.precedence, mine.adjacency]
        if any(name_stopes) and not (mine.stopes or mine.solids):
            yield "mine.stopes or mine.solids is required, since a table names stopes that are not designed yet"
        if mine.centre_lines and not mine.developments:
            yield "mine.centre_lines needs mine.developments"
        if mine.developments and not mine.precedence:
            yield "mine.developments needs mine.precedence, which ties them to the stopes"

    def _body_faults(self) -> Iterator[str]:
        designs_blocks = self.grades and not (self.mine.stopes or self.mine.solids)
        if isinstance(self.design.density_t_m3, Mapping) and designs_blocks:
            yield "design.density_t_m3 can differ by domain only with [samples]; a block model has a column for it"
        if not self.samples and any(
            body.domains or body.holes or body.wireframe or body.design for body in self.bodies.values()
        ):
            yield "[bodies] can give only the rock of each, unless the study has [samples]"
        for name, body in self.bodies.items():
            if name in ("", WALL):
                yield f'bodies: "{name}" is no name for a body'
            if body.design and self.design.method == "lattice":
                yield f"bodies.{name}.design: a lattice is the same in every body"
            is_by_value = bool(self.metals) or self.design.cutoff_value is not None
            if (unlike := "cutoff_grade" if is_by_value else "cutoff_value") in body.design:
                yield f"bodies.{name}.design.{unlike}: should be in the unit of the cut-off under [design]"
            try:
                changed_design(self.design, body.design)
            except InputError as error:
                yield from (f"bodies.{name}.design.{problem}" for problem in error.problems)
            try:
                _rock_of(body, self.rock)
            except InputError as error:
                yield from (f"bodies.{name}.rock.{problem}" for problem in error.problems)

    def _faults(self) -> Iterator[str]:
        if self.format_version > FORMAT_VERSION:
            yield f"format_version {self.format_version} needs a newer geoopt"
        yield from self._source_faults()
        yield from self._body_faults()
        if any(period >= self.limits.periods for period in self.backtest.reviews or ()):
            yield f"backtest.reviews should be periods before the last, which is {self.limits.periods}"
        if {"cutoff_grade", "cutoff_value"} <= self.design.model_fields_set:
            yield "design: give either cutoff_grade or cutoff_value"
        if len({pile.name for pile in self.stockpiles}) < len(self.stockpiles):
            yield "two stockpiles have the same name"
        # A fitted variogram, which is saved with even_holes, may have any sill.
        scores, is_fitted = self.simulation.variogram, self.simulation.even_holes is not None
        if scores and not (scores.bounded and (is_fitted or 0.5 <= scores.sill <= 2)):
            yield "simulation.variogram is in normal scores, so its nugget and sills should add up to about 1"
        for name in SECTIONS:
            yield from wrong_lengths(name, getattr(self, name), self.limits.periods)

    def faults(self) -> list[str]:
        """What is wrong between sections."""
        return list(self._faults())

    def metres_in_unit(self, section: str) -> float | None:
        """For the tables of "mine", "samples" or "grades"; None if no unit is stated. A block model's is the mine's."""
        named = getattr(self, section)
        if named is not None and "units" in named.model_fields_set and named.units is not None:
            return METRES_PER[named.units]
        return self.metres_in_unit("mine") if section == "grades" else None

    def to_toml(self) -> str:
        """The study file, with every default written out."""
        document = self.model_dump(exclude_none=True)
        for name in ("bodies", "metals", "plants", "resources", "scope", "sweep", "uncertainty"):
            if getattr(self, name) == StudySettings.model_fields[name].default:
                del document[name]
        unused = ["design.cutoff_grade"] if self.design.cutoff_value is not None else []
        if self.samples and "unsampled" not in self.samples.model_fields_set:  # To state it would change its meaning.
            unused.append("samples.unsampled")
        if self.metals:
            unstated = {"error_sd", "drive_sd"} - self.backtest.model_fields_set
            unused += [*GOLD_KEYS, *(f"backtest.{key}" for key in unstated)]
        for section, key in (dotted.split(".") for dotted in unused):
            document.get(section, {}).pop(key, None)
        return tomli_w.dumps(document)


def rocks_of(settings: StudySettings) -> dict[str, RockMass]:
    """By body, and under "" for any other. A body whose own is at fault has none."""
    rocks = {"": settings.rock} if settings.rock else {}
    for name, body in settings.bodies.items():
        with contextlib.suppress(InputError):
            rocks |= {name: rock} if (rock := _rock_of(body, settings.rock)) else {}
    return rocks
