"""The largest inputs that the readers take. Each is far above real use."""

from jaxcredit.checks import InputError

MAX_FILE_MB = 64
MAX_UNPACKED_MB = 256
MAX_ROWS = 500_000
MAX_COLUMNS = 1_000
MAX_SHEET_CELLS = 10_000_000
MAX_TITLE_ROWS = 100
MAX_NAMES = 10_000
MAX_TEXT_LENGTH = 300
MAX_NAMED_ROWS = 1_000
MAX_PAR_PILLARS = 200


def check_limit(place: str, count: float, limit: int, what: str) -> None:
    """Raise if `place` has more of `what` than the readers take."""
    if count > limit:
        raise InputError(f"{place}: more than the limit of {limit:,} {what}")
