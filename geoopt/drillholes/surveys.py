"""Check the surveys of holes, and settle what their angles mean."""

from typing import Literal

import numpy as np
import pandas as pd

from geoopt.arrays import Floats
from geoopt.drillholes.findings import Findings
from geoopt.errors import InputError, raise_any
from geoopt.notes import as_warning
from geoopt.rows import RowFault, fault_in_hole, faults_where, source

DipDown = Literal["positive", "negative"]
DipFrom = Literal["horizontal", "vertical"]

DEEPEST_M = 15_000.0
_ROUNDING = 1e-3  # degrees
_AGREEING = 0.9  # the share of holes from which their sign of dip is taken to be down
_STEEP = 45.0  # Most holes are steeper than this, so a smaller inclination is more likely from the vertical.
# Degrees between two stations, and for each metre between them. Even a steered hole turns about 0.3° in a metre.
_SHARP_TURN, _IMPOSSIBLE_TURN = (20.0, 0.6), (60.0, 0.75)


def _tidied(table: pd.DataFrame, dip_from: DipFrom | None) -> pd.DataFrame:
    """An angle that single precision has put just past its limit is at it. A vertical hole needs no azimuth."""
    dip, azimuth = (
        angle.mask((angle - angle.round()).abs().lt(_ROUNDING) & angle.round().abs().isin(limits), angle.round())
        for angle, limits in ((table["dip"], (0, 90, 180)), (table["azimuth"], (360,)))
    )
    vertical = dip.abs().isin((0, 180) if dip_from == "vertical" else (90,))
    return table.assign(dip=dip, azimuth=azimuth.mask(azimuth.isna() & vertical, 0.0))


def with_collar_angles(
    survey: pd.DataFrame | None, collar: pd.DataFrame, findings: Findings, dip_from: DipFrom | None = None
) -> pd.DataFrame:
    """The survey, with a station at the collar of each hole that has its angles only in the collar table."""
    if survey is None:
        survey = pd.DataFrame({"hole": collar["hole"][:0], "depth": 0.0, "azimuth": 0.0, "dip": 0.0})
        survey.attrs = collar.attrs
    survey = _tidied(survey, dip_from)
    if not {"azimuth", "dip"} <= set(collar):
        return survey
    collar = _tidied(collar, dip_from)
    usable = ~collar["hole"].isin(survey["hole"]) & collar["azimuth"].notna() & collar["dip"].notna()
    findings.flag("holes have no survey, and run straight at their collar's angles", collar, "collar", usable)
    added = collar.loc[usable, ["hole", "dip", "azimuth"]].assign(depth=0.0)
    if len(survey):
        added.index = pd.Index([f"{row} of the collars" for row in added.index])
    joined = pd.concat([survey, added]) if len(added) else survey
    joined.attrs = survey.attrs
    return joined


def survey_faults(survey: pd.DataFrame, dip_from: DipFrom | None) -> list[str]:
    clash = survey.duplicated(["hole", "depth"]) & ~survey.duplicated(["hole", "depth", "azimuth", "dip"])
    low, high = (0, 180) if dip_from == "vertical" else (-90, 90)
    hint = "" if dip_from else '; if it is measured from the vertical, set dip_from = "vertical"'
    file, unaimed = source(survey, "survey"), "has no azimuth, which only a vertical hole can do without"
    return [
        *faults_where(
            survey, "survey", "dip", ~survey["dip"].between(low, high), f"should be from {low} to {high}{hint}"
        ),
        *faults_where(survey, "survey", "azimuth", survey["azimuth"].abs() > 360, "is not an azimuth"),
        *(
            RowFault.of(f"{file}, row {row}: {unaimed}", file, row, unaimed)
            for row in survey.index[survey["azimuth"].isna()]
        ),
        *faults_where(survey, "survey", "depth", ~(survey["depth"] >= 0), "should be 0 or more"),
        *faults_where(survey, "survey", "depth", clash, "is surveyed twice in this hole, with different angles"),
    ]


def downward_dips(
    survey: pd.DataFrame, dip_down: DipDown | None, dip_from: DipFrom | None
) -> tuple[pd.Series, list[str]]:
    """Degrees below the horizontal, and a sentence for each guess."""
    dips, notes = survey["dip"].astype(float), []
    if dip_from == "vertical":
        return 90 - dips, []
    heading = survey.attrs.get("headings", {}).get("dip", "dip")
    if dip_from is None and dips.min() >= 0 and ("inc" in heading.casefold() or "zen" in heading.casefold()):
        question = f'"{heading}" could be measured from the vertical or the horizontal; set dip_from to either word'
        if dips.median() < _STEEP and dip_down is None:
            raise InputError(f"{source(survey, 'survey')}: {question}")
        notes.append(as_warning(f"{question}. It was taken to be from the horizontal"))
    if dip_down is None:
        signs = np.sign(dips.groupby(survey["hole"].to_numpy()).mean())
        positive, negative = int((signs > 0).sum()), int((signs < 0).sum())
        if max(positive, negative) < _AGREEING * (positive + negative) - 1e-9:  # An underground fan goes both ways.
            raise InputError(
                f"{source(survey, 'survey')}: {positive} holes have positive dips and {negative} negative, so it is "
                'unclear which way is down; set dip_down = "positive" or "negative"'
            )
        dip_down = "positive" if positive >= negative else "negative"
        notes.append(f"Dips were inferred to be {dip_down} downward; set dip_down to overrule this.")
    return dips if dip_down == "positive" else -dips, notes


def _in_order(survey: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    survey = survey.sort_values(["hole", "depth"]).drop_duplicates(["hole", "depth"])
    sentinel = (survey["depth"] > DEEPEST_M) & survey["hole"].duplicated()
    findings.flag("survey stations deeper than any hole can be, left out as sentinels", survey, "survey", sentinel)
    return survey[~sentinel.to_numpy()]


def _turns(stations: pd.DataFrame) -> tuple[Floats, Floats]:
    """The degrees and the metres from the station before. A hole's first has not turned."""
    azimuth, dip = np.radians(stations[["azimuth", "dip"]].to_numpy(dtype=float)).T
    heading = np.column_stack([np.sin(azimuth) * np.cos(dip), np.cos(azimuth) * np.cos(dip), np.sin(dip)])
    cosine, later = (heading * np.roll(heading, 1, axis=0)).sum(axis=1), stations["hole"].duplicated().to_numpy()
    return np.degrees(np.arccos(np.clip(cosine, -1, 1))) * later, stations["depth"].diff().abs().to_numpy()


def possible_stations(survey: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """The stations in order, but for those of holes that turn as no hole can; and the names of those holes."""
    turn, apart = _turns(survey := _in_order(survey, Findings()))
    turning = survey["hole"][(turn > _IMPOSSIBLE_TURN[0]) & (turn > _IMPOSSIBLE_TURN[1] * apart)]
    return survey[~survey["hole"].isin(turning)], list(turning.unique())


def checked_stations(survey: pd.DataFrame, sure_of_down: bool, findings: Findings) -> pd.DataFrame:
    """Stations in order, from a survey in metres and downward dips. A turn that no hole could make is refused."""
    turn, apart = _turns(survey := _in_order(survey, findings))
    sharp, impossible = ((turn > most) & (turn > rate * apart) for most, rate in (_SHARP_TURN, _IMPOSSIBLE_TURN))
    cause = "turns {:.0f}° in {:g} m from row {}, which no hole can; check the sign of the dip, and the azimuth"
    raise_any(  # Either station could be the wrong one, so the fault is of the whole hole.
        fault_in_hole(survey, "survey", at, cause.format(turn[at], apart[at], survey.index[at - 1]), is_of_hole=True)
        for at in np.flatnonzero(impossible)
    )
    sharp |= turn > _IMPOSSIBLE_TURN[0]
    findings.flag("survey stations turn sharply from the one before", survey, "survey", sharp, warn=True)
    rising = (
        ~survey["hole"].duplicated().to_numpy()
        & (survey["dip"].groupby(survey["hole"].to_numpy()).transform("mean") < 0).to_numpy()
    )
    findings.flag("holes go up", survey, "survey", rising, warn=not sure_of_down)
    return survey
