"""How much input is accepted. Each limit is far above real use."""

from hpcdamage.errors import InputError

FILE_BYTES = 200_000_000
JOB_BYTES = 2_000_000
WORKBOOK_CELLS = 10_000_000
TABLE_LINES = 3_000_000
SPECIMEN_ROWS = 200_000
SPECIMENS_A_ROW = 1_000_000
SPECIMENS = 2_000_000
TEST_SEGMENTS = 10_000
CYCLES = 10**12
WRITTEN_OUT_SEGMENTS = 3_000_000
CATEGORIES = 30
CHAINS = 1_000
TEMPERATURES = 2_000
REPLICAS = 20_000
DRAWS = 2_000_000  # over all chains
ITERATIONS = 10**12
LIVES = 10**10
REPLICATIONS = 1_000_000


def at_most(count: float, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"{count:,.0f} {what} is over the limit of {limit:,}")
