"""What the checks of drilling found and did, as sentences."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from geoopt.rows import holes_and_rows


class Findings(Counter[str]):
    """Counts of routine rules under their descriptions, with the holes and rows of those that deserve a look."""

    def __init__(self) -> None:
        super().__init__()
        self._places: dict[str, str] = {}
        self._warnings: set[str] = set()

    def flag(self, what: str, table: pd.DataFrame, name: str, where: Any, warn: bool = False) -> None:
        if count := int(np.sum(where)):
            self[what] += count
            self._places[what] = f" ({holes_and_rows(table, name, where)})"
            self._warnings |= {what} if warn else set()

    def sentences(self) -> list[str]:
        return [
            f"{'Warning: ' if what in self._warnings else ''}{count:,} {what}{self._places.get(what, '')}."
            for what, count in self.items()
            if count
        ]
