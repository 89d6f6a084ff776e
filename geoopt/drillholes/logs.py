"""Give assays the domains that were logged apart from them."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from geoopt.drillholes.findings import Findings
from geoopt.drillholes.overlaps import ROUNDING_M
from geoopt.errors import raise_any
from geoopt.rows import faults_where, missing_columns, source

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


def _checked(logged: pd.DataFrame) -> pd.DataFrame:
    """In order down each hole. An assay can be settled by its grade, but two rocks in one place cannot."""
    raise_any(missing_columns(logged, "intervals", ("hole", "from", "to", "domain")))
    raise_any(faults_where(logged, "intervals", "to", ~(logged["to"] >= logged["from"]), "is less than its start"))
    table = logged[logged["to"] > logged["from"]].sort_values(["hole", "from", "to"])
    above = table.groupby("hole")[["to", "domain"]].shift()
    clashing = (table["from"] < above["to"] - ROUNDING_M) & (table["domain"] != above["domain"])
    raise_any(faults_where(table, "intervals", "from", clashing, "lies inside an interval of another domain"))
    return table


def _split(assays: pd.DataFrame, contacts: np.ndarray) -> pd.DataFrame:
    """One hole's assays, cut at each of some depths that lies inside one."""
    top, bottom = assays["from"].to_numpy(), assays["to"].to_numpy()
    first = np.searchsorted(contacts, top + ROUNDING_M)
    cuts = np.maximum(np.searchsorted(contacts, bottom - ROUNDING_M) - first, 0)
    row = np.repeat(np.arange(len(assays)), cuts + 1)
    piece = np.arange(len(row)) - ((cuts + 1).cumsum() - cuts - 1)[row]
    below = first[row] + piece
    start = np.where(piece == 0, top[row], contacts[np.clip(below - 1, 0, len(contacts) - 1)])
    end = np.where(piece == cuts[row], bottom[row], contacts[np.minimum(below, len(contacts) - 1)])
    return assays.iloc[row].assign(**{"from": start, "to": end})


def _labelled(assays: pd.DataFrame, log: pd.DataFrame) -> pd.DataFrame:
    middle = (assays["from"] + assays["to"]).to_numpy() / 2
    at = np.searchsorted(log["from"].to_numpy(), middle, side="right") - 1
    inside = (at >= 0) & (middle <= log["to"].cummax().to_numpy()[at])
    return assays.assign(domain=np.where(inside, log["domain"].fillna("").to_numpy(dtype=object)[at], ""))


def with_domains(assays: pd.DataFrame, logged: pd.DataFrame, findings: Findings, split: bool = True) -> pd.DataFrame:
    """Each assay has the domain at its middle. With ``split``, one that crosses a contact is first cut there."""
    logs, parts = dict(iter(_checked(logged).groupby("hole"))), []
    for hole, in_hole in assays.groupby("hole", sort=False):
        if (log := logs.get(hole)) is None:
            parts.append(in_hole.assign(domain=""))
        else:
            parts.append(_labelled(_split(in_hole, np.unique(log[["from", "to"]])) if split else in_hole, log))
    table = pd.concat(parts) if parts else assays.assign(domain="")
    table.attrs = assays.attrs
    unlogged = (table["domain"] == "") & table["grade"].notna()
    findings["assayed intervals with no logged domain, which are a domain of their own"] += int(unlogged.sum())
    findings["logged holes with no assays"] += len(set(logs) - set(assays["hole"]))
    return table
