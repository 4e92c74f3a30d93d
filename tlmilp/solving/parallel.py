"""Running many independent tasks on any executor."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, as_completed
from typing import TypeVar

Item = TypeVar("Item")
Value = TypeVar("Value")


def as_finished(
    function: Callable[[Item], Value], items: Iterable[Item], executor: Executor | None
) -> Iterator[tuple[int, Value | Exception]]:
    """Each item's position with its value, or with the exception that took its place."""
    if executor is None:
        for index, item in enumerate(items):
            try:
                yield index, function(item)
            except Exception as failure:
                yield index, failure
        return
    futures = {executor.submit(function, item): index for index, item in enumerate(items)}
    try:
        for future in as_completed(futures):
            try:
                yield futures[future], future.result()
            except Exception as failure:
                yield futures[future], failure
    finally:
        for future in futures:
            future.cancel()
