"""Runs a row's contenders in turn, round after round, so that drift in the machine hits all."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from .model import Failure, Result, Row, Sample


def measure(row: Row, rounds: int, progress: Callable[[str], None]) -> Result:
    """Stops at the first error, and then keeps no sample."""
    names = list(row.contenders)
    result = Result(row.name, row.title, row.metric, list(row.peers), {name: [] for name in names})
    rounds = min(rounds, row.most_rounds or rounds)

    def sample(name: str) -> Sample:
        progress(f"round {len(result.samples[name]) + 1}/{rounds}, {name}")
        try:
            return row.contenders[name]()
        except (Failure, OSError) as error:
            raise Failure(f"{name}: {error}") from error

    try:
        for turn in range(rounds):
            first = turn % len(names)
            order = names[first:] + names[:first]
            if row.at_once > 1:
                with ThreadPoolExecutor(row.at_once) as executor:
                    samples = list(executor.map(sample, order))
            else:
                samples = [sample(name) for name in order]
            for name, taken in zip(order, samples):
                result.samples[name].append(taken)
    except Failure as failure:
        result.error, result.samples = str(failure), {}
    return result
