"""The device, precision and threads with which a network is trained."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch

from mortality.errors import InputError


def find_device(name: str) -> torch.device:
    try:
        device = torch.device(name)
        torch.zeros(1, device=device).item()
    except (AssertionError, ImportError, RuntimeError) as error:  # the type depends on the backend
        cause = next(iter(str(error).splitlines()), type(error).__name__)  # later lines are debugging advice
        raise InputError(
            f"The device {name!r} is not available ({cause}). Set the model's option device to 'cpu'."
        ) from error
    return device


def find_precision(name: str, device: torch.device) -> torch.dtype:
    """The type for training. "auto" is bfloat16 only on a CPU that supports it, since emulation is far slower."""
    if name == "auto":
        native = device.type == "cpu" and torch.cpu._is_avx512_bf16_supported()
        name = "bfloat16" if native and torch.backends.mkldnn.is_available() else "float32"
    return {"float32": torch.float32, "bfloat16": torch.bfloat16}[name]


@contextmanager
def one_thread() -> Iterator[None]:
    """Run torch on one thread, without autograd. More threads would change the order of sums, for no gain."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with torch.inference_mode():
            yield
    finally:
        torch.set_num_threads(before)
