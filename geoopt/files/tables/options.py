"""The settings that settle an ambiguous file."""

import codecs
from typing import Annotated, Literal

from pydantic import AfterValidator

from geoopt.settings import Settings


def _known_encoding(name: str) -> str:
    try:
        codecs.lookup(name)
        b"abcd".decode(name, "ignore")
    except LookupError:
        raise ValueError('is not a text encoding; try "utf-8", "cp1252" or "cp1251"') from None
    return name


class Files(Settings):
    """Each is detected when left out. ``units`` gives the unit of any heading, in place of what that says."""

    decimal: Literal[".", ","] | None = None
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    sheet: str | None = None
    units: dict[str, str] = {}
