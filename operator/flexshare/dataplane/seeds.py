"""A flow's seed fixes its work at every hop, so that a run can be repeated and set beside an ideal one.

It never touches the flow's priority, which a client must not be able to choose.
"""

import random

SEED_HEADER = "flexshare-seed"


def relative_work(seed: str) -> float:
    """The flow's work at this hop, in units of cpuPerFlow: exponential with mean 1."""
    return random.Random(seed).expovariate(1.0)


def seed_of_call(seed: str, call: int) -> str:
    """The seed that this hop's nth downstream call carries."""
    return f"{random.Random(f'{seed}/{call}').getrandbits(64):x}"
