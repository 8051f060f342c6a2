"""The numbers of modes that a nested optimisation tries."""

from __future__ import annotations


def counts_to_try(most: int) -> list[int]:
    return [count for count in (1, 2, 3, 5, 8, 12, 20, 30, 50) if count < most] + [most]
