"""The device, precision, matrix product and threads with which a network is trained."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import torch
from torch import Tensor

from mortality.errors import InputError

# Gives x @ weights + bias, or x @ weights if the bias is None.
Product = Callable[[Tensor, Tensor, Tensor | None], Tensor]

_CPU_DESCRIPTION = Path("/proc/cpuinfo")
# In a smaller product, the overhead of a call to oneDNN exceeds the time that it saves.
_MIN_ONEDNN_MULTIPLICATIONS = 2_000_000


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


def find_product(device: torch.device, precision: torch.dtype) -> Product:
    """The faster matrix product. The two differ only in rounding.

    In float32 torch multiplies by MKL, which uses AVX-512 only on Intel's CPUs. oneDNN uses it on AMD's too.
    """
    if device.type != "cpu" or precision != torch.float32 or not has_onednn_product():
        return torch_product
    is_amd = _CPU_DESCRIPTION.is_file() and "AuthenticAMD" in _CPU_DESCRIPTION.read_text()
    return onednn_product if is_amd and torch.backends.cpu.get_cpu_capability() == "AVX512" else torch_product


def torch_product(x: Tensor, weights: Tensor, bias: Tensor | None) -> Tensor:
    return x @ weights if bias is None else torch.addmm(bias, x, weights)


def has_onednn_product() -> bool:
    """Torch offers oneDNN's product on ordinary tensors only as a private operator, which a release may drop."""
    return hasattr(torch.ops.mkldnn, "_linear_pointwise")


def onednn_product(x: Tensor, weights: Tensor, bias: Tensor | None) -> Tensor:
    if x.numel() * weights.shape[1] < _MIN_ONEDNN_MULTIPLICATIONS:
        return torch_product(x, weights, bias)
    return torch.ops.mkldnn._linear_pointwise.default(x, weights.T, bias, "none", [], "")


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
