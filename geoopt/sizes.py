"""The largest inputs that geoopt accepts. They are far above real use, and stop typing slips early."""

from geoopt.errors import InputError

MOST_STOPES = 10_000
MOST_SEGMENTS = 40_000
MOST_PERIODS = 500
MOST_REALIZATIONS = 10_000
MOST_PRICE_PATHS = 100_000
MOST_PRICES = 100_000_000  # metals × paths × periods
MOST_METALS = 12
MOST_STOPE_PERIODS = 1_000_000
MOST_NODES = 5_000_000
MOST_COMPOSITES = 5_000_000
MOST_PLANNED_HOLES = 20_000
MOST_SWEEP_RUNS = 10_000
MOST_TABLE_BYTES = 1_000_000_000
MOST_BULK_BYTES = 8_000_000_000  # A block model of plain numbers.
MOST_BLOCK_GRADES = 1_000_000_000
MOST_STUDY_BYTES = 1_000_000


def refuse_above(count: float, most: int, what: str, advice: str = "") -> None:
    """Raise InputError if there are too many of something."""
    if count > most:
        fault = f"{count:,.0f} {what} is more than the limit of {most:,}"
        raise InputError(f"{fault}; {advice}" if advice else fault)
