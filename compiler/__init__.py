"""Has numba compile the loops that numpy is too slow for, and keeps what it has made."""
