"""Give assays the domains that were logged apart from them."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from unicodedata import normalize

import numpy as np
import pandas as pd

from geoopt.arrays import Floats, Ints
from geoopt.drillholes.findings import Findings
from geoopt.drillholes.overlaps import ROUNDING_M, reached
from geoopt.errors import raise_any
from geoopt.rows import by_hole, faults_where, missing_columns, source

_MOST_LISTED = 30


def codes_like(pattern: str, codes: Iterable[str]) -> list[str]:
    """The codes that a pattern names. A * at its end stands for any ending.

    >>> codes_like("TE*", ["TELW", "TSGF", "TE"])
    ['TELW', 'TE']
    """
    stem = pattern.removesuffix("*")
    return [code for code in codes if code == pattern or (stem != pattern and code.startswith(stem))]


def grouped_codes(logged: pd.DataFrame, groups: Mapping[str, Sequence[str]]) -> pd.DataFrame:
    """The table with each group's name in place of its codes."""
    codes, file = sorted(set(logged["domain"].dropna()) - {""}), source(logged, "the log")
    group_of: dict[str, str] = {}
    faults = []
    for name, patterns in groups.items():
        for pattern in patterns:
            if not (found := codes_like(pattern, codes)):
                listed = ", ".join(codes[:_MOST_LISTED])
                faults.append(f'{file}: has no code "{pattern}", which samples.groups.{name} names; it has {listed}')
            for code in found:
                if group_of.setdefault(code, name) != name:
                    faults.append(f'samples.groups: the code "{code}" is in both {group_of[code]} and {name}')
    raise_any(faults)
    return logged.assign(domain=logged["domain"].map(lambda code: group_of.get(code, code)))


def in_one_spelling(logged: pd.DataFrame, named: Collection[str], findings: Findings) -> pd.DataFrame:
    """Codes that differ only in case, in a last full stop or in the form of an accent take their commonest spelling.

    A spelling that the study has ``named`` is kept, and comes first.
    """
    codes = sorted(logged["domain"].value_counts().index, key=lambda code: code not in named)
    first: dict[str, str] = {}
    usual = {code: first.setdefault(normalize("NFKC", code).casefold().rstrip(". "), code) for code in codes}
    respelled = logged["domain"].map(lambda code: code if code in named else usual.get(code, code))
    what = "logged codes differ from another only in case, a full stop or an accent's form, and were taken as that one"
    findings.flag(what, logged, "intervals", respelled != logged["domain"], warn=True)
    return logged.assign(domain=respelled)


def _shortest_wins(log: pd.DataFrame) -> pd.DataFrame:
    """One hole's intervals, cut at every contact. Each piece has the domain of the shortest interval that holds it."""
    top, bottom = log["from"].to_numpy(), log["to"].to_numpy()
    cuts = np.unique(np.r_[top, bottom])
    middles = (cuts[1:] + cuts[:-1])[:, None] / 2
    lengths = np.where((top < middles) & (middles < bottom), bottom - top, np.inf)
    pieces = log.iloc[lengths.argmin(axis=1)].assign(**{"from": cuts[:-1], "to": cuts[1:]})
    return pieces[np.isfinite(lengths.min(axis=1))]


def tidy_log(logged: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    """In order down each hole, with no overlaps. A dyke is often logged inside the rock that it cuts."""
    raise_any(missing_columns(logged, "intervals", ("hole", "from", "to", "domain")))
    raise_any(faults_where(logged, "intervals", "to", ~(logged["to"] >= logged["from"]), "is less than its start"))
    place = ["hole", "from", "to"]
    table = logged[logged["to"] > logged["from"]].drop_duplicates([*place, "domain"]).sort_values(place)
    twice = table.duplicated(place, keep=False)
    raise_any(faults_where(table, "intervals", "from", twice, "starts an interval that is logged as two domains"))
    overlapping = table["from"] < reached(table) - ROUNDING_M
    findings.flag("logged intervals overlap another, and the shorter one wins", table, "intervals", overlapping)
    if not (is_tangled := table["hole"].isin(table.loc[overlapping, "hole"])).any():
        return table
    tidy = pd.concat([table[~is_tangled], *(_shortest_wins(log) for _, log in table[is_tangled].groupby("hole"))])
    tidy.attrs = table.attrs
    return tidy.sort_values(place)


def _split(spans: Floats, contacts: Floats) -> tuple[Ints, Floats]:
    """One hole's assays, cut at each of some depths that lies inside one: the assay of each piece, and its span."""
    top, bottom = spans.T
    first = np.searchsorted(contacts, top + ROUNDING_M)
    cuts = np.maximum(np.searchsorted(contacts, bottom - ROUNDING_M) - first, 0)
    row = np.repeat(np.arange(len(spans)), cuts + 1)
    piece = np.arange(len(row)) - ((cuts + 1).cumsum() - cuts - 1)[row]
    below = first[row] + piece
    start = np.where(piece == 0, top[row], contacts[np.clip(below - 1, 0, len(contacts) - 1)])
    end = np.where(piece == cuts[row], bottom[row], contacts[np.minimum(below, len(contacts) - 1)])
    return row, np.column_stack([start, end])


def with_domains(assays: pd.DataFrame, logged: pd.DataFrame, findings: Findings, split: bool = True) -> pd.DataFrame:
    """Each assay has the domain at its middle. With ``split``, one that crosses a contact is first cut there."""
    logged = tidy_log(logged, findings).fillna({"domain": ""})
    logs, codes = by_hole(logged, ["from", "to"]), by_hole(logged, ["domain"], object)
    depths, parts = assays[["from", "to"]].to_numpy(dtype=float), []
    for hole, rows in assays.groupby("hole", sort=False).indices.items():
        spans, domains = depths[rows], np.full(len(rows), "", dtype=object)
        if (log := logs.get(hole)) is not None:
            pieces, spans = _split(spans, np.unique(log)) if split else (np.arange(len(rows)), spans)
            at = np.searchsorted(log[:, 0], middles := spans.mean(axis=1), side="right") - 1
            rows, domains = rows[pieces], np.where((at >= 0) & (middles <= log[at, 1]), codes[hole][at, 0], "")
        parts.append((rows, spans, domains))
    if not parts:
        return assays.assign(domain="")
    rows, spans, domains = map(np.concatenate, zip(*parts, strict=True))
    table = assays.iloc[rows].assign(**{"from": spans[:, 0], "to": spans[:, 1], "domain": domains})
    unlogged = (table["domain"] == "") & table["grade"].notna()
    findings["assayed intervals with no logged domain, which are a domain of their own"] += int(unlogged.sum())
    findings["logged holes with no assays"] += len(set(logs) - set(assays["hole"].unique()))
    return table
