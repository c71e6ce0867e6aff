"""Waits that double."""

import random


def backoff(failures: int, first: float, longest: float) -> float:
    return min(first * 2.0 ** min(failures - 1, 30), longest)


def retry_delay(failures: int, retry_after: float = 0.0) -> float:
    """Before calling the API server again. The jitter keeps loops that failed together from returning together."""
    return max(min(retry_after, 60.0), backoff(failures, 0.25, 10.0) * random.uniform(0.75, 1.25))
