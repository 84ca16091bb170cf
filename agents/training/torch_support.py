"""What the learners that use torch share."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch

from agents.training.checkpoint import mapped


def as_arrays(state: Any) -> Any:
    """A nested state, with an array for each tensor."""
    return mapped(lambda leaf: leaf.detach().numpy() if torch.is_tensor(leaf) else leaf, state)


def as_tensors(state: Any) -> Any:
    """The reverse."""
    return mapped(lambda leaf: torch.tensor(leaf) if isinstance(leaf, np.ndarray) else leaf, state)


@contextlib.contextmanager
def torch_threads(threads: int) -> Iterator[None]:
    """Give torch so many threads for a while."""
    before = torch.get_num_threads()
    torch.set_num_threads(threads)
    try:
        yield
    finally:
        torch.set_num_threads(before)
