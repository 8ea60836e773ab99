"""Limits that keep a file from exhausting memory."""

MAX_ENTRIES = 2**28

_GZIP_ALLOWANCE = 16 * 2**20
# Models compress 5 to 30 times; a run of one byte compresses 1,000 times.
_GZIP_RATIO = 100


def expansion_limit(compressed_bytes: int, max_entries: int) -> float:
    """How many bytes of text so many bytes of gzip may expand to."""
    return (_GZIP_ALLOWANCE + _GZIP_RATIO * compressed_bytes) * max(1, max_entries / MAX_ENTRIES)
