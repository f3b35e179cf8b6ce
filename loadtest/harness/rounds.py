"""Runs a group round after round, so that drift in the machine hits every row and contender."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPException

from .model import Failure, Result, Row, Sample

Progress = Callable[[int, str], None]
"""Hears the number of the round, from 1, and the row that is next."""


def take_turns(row: Row, turn: int) -> dict[str, Sample]:
    """Takes one sample from each contender that has rounds left. They take turns to go first."""
    def sample(name: str) -> Sample:
        try:
            return row.contenders[name]()
        except (Failure, HTTPException, OSError) as error:
            raise Failure(f"{name}: {error}") from error

    names = [name for name in row.contenders if turn < row.fewer_rounds.get(name, turn + 1)]
    first = turn % len(names)
    order = names[first:] + names[:first]
    if row.at_once == 1:
        return {name: sample(name) for name in order}
    with ThreadPoolExecutor(row.at_once) as executor:
        return dict(zip(order, executor.map(sample, order)))


def measure(rows: Sequence[Row], rounds: int, progress: Progress) -> list[Result]:
    """A row stops at its first error, and then keeps no sample."""
    results = [Result(row.name, row.title, row.metric, row.peers,
                      {name: [] for name in row.contenders}, published=row.published)
               for row in rows]
    for turn in range(rounds):
        for row, result in zip(rows, results):
            if result.error or turn >= (row.most_rounds or rounds):
                continue
            progress(turn + 1, row.name)
            try:
                for name, sample in take_turns(row, turn).items():
                    result.samples[name].append(sample)
            except Failure as failure:
                result.error, result.samples = str(failure), {}
    return results
