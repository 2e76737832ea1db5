"""Copies between host and device for which neither waits. They need page-locked memory."""

from typing import Any

import torch
from numpy.typing import NDArray
from torch import Tensor


def pinned(array: NDArray[Any], device: torch.device) -> Tensor:
    """For a GPU a copy, which torch keeps alive until the device has read it."""
    tensor = torch.from_numpy(array)
    return tensor.pin_memory() if device.type == "cuda" else tensor


def upload(array: NDArray[Any], device: torch.device) -> Tensor:
    return pinned(array, device).to(device, non_blocking=True)


class Download:
    """A tensor on its way to the host."""

    def __init__(self, tensor: Tensor) -> None:
        self._arrival = None
        self._copy = tensor
        if tensor.device.type == "cuda":
            self._copy = torch.empty_like(tensor, device="cpu", pin_memory=True)
            self._copy.copy_(tensor, non_blocking=True)
            self._arrival = torch.cuda.current_stream(tensor.device).record_event()

    def has_arrived(self) -> bool:
        return self._arrival is None or self._arrival.query()

    def result(self) -> NDArray[Any]:
        """Waits, unless it has arrived."""
        if self._arrival and not self.has_arrived():
            self._arrival.synchronize()
        return self._copy.cpu().numpy()
