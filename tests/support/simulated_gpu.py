"""A GPU written in Python. It cannot be unregistered, so it needs a process of its own.

Its tensors wrap CPU ones. As on a real GPU, they refuse to be mixed with CPU tensors and to become
NumPy arrays; as on Apple's, they refuse float64.
"""

from collections import Counter
from functools import partial

import lightning
import torch
from lightning.pytorch.accelerators import CPUAccelerator
from lightning.pytorch.strategies import SingleDeviceStrategy
from torch.utils import backend_registration
from torch.utils._pytree import tree_leaves, tree_map_only

from eegdl.training import devices

aten = torch.ops.aten
KIND = "sim"
# These take CPU tensors beside the GPU's.
CROSSING = {aten.copy_.default, aten.index.Tensor, aten.index_put_.default}
calls = Counter()
"""The operations that ran on the device, and the ``uploaded`` numbers."""


class Backend(backend_registration._DummyBackendModule):
    free_bytes = 1 << 30
    state = 0
    """Stands for the random state. The numbers themselves come from the CPU's generator."""

    def manual_seed_all(self, seed):
        self.state = seed

    def get_rng_state(self, device):
        return self.state

    def set_rng_state(self, state, device):
        self.state = state

    def mem_get_info(self, device):
        return self.free_bytes, 1 << 30

    def get_amp_supported_dtype(self):
        return [torch.float16, torch.bfloat16]


backend = Backend()
backend_registration._setup_privateuseone_for_python_backend(KIND, backend)
DEVICE = torch.device(KIND, 0)


class OnGpu(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    def __new__(cls, inner):
        if inner.dtype == torch.float64:
            raise TypeError("This GPU has no float64.")
        self = cls._make_wrapper_subclass(
            cls,
            inner.shape,
            inner.stride(),
            inner.storage_offset(),
            None,
            inner.dtype,
            device=DEVICE,
        )
        self.inner = inner
        return self

    @classmethod
    def __torch_dispatch__(cls, operation, types, args=(), kwargs=None):
        return compute(operation, *args, **(kwargs or {}))

    def __repr__(self):
        return f"OnGpu({self.inner})"

    def __reduce_ex__(self, protocol):
        return self.inner.__reduce_ex__(protocol)

    def __deepcopy__(self, memo):
        return self.detach().clone()

    def tolist(self):
        return self.inner.tolist()


def compute(operation, *args, **kwargs):
    tensors = [leaf for leaf in tree_leaves((args, kwargs)) if isinstance(leaf, torch.Tensor)]
    strangers = [item for item in tensors if not isinstance(item, OnGpu) and item.dim()]
    moves = operation is aten._to_copy.default
    if strangers and not (moves or operation in CROSSING):
        raise RuntimeError(f"{operation} got tensors of two devices.")
    calls[operation.overloadpacket.__name__] += 1
    calls["uploaded"] += sum(item.numel() for item in strangers)
    leaves = torch.device(kwargs.get("device") or DEVICE).type == "cpu"
    if kwargs.get("device"):
        kwargs["device"] = "cpu"
    given = {id(getattr(item, "inner", item)): item for item in tensors}
    args, kwargs = tree_map_only(OnGpu, lambda item: item.inner, (args, kwargs))
    result = operation(*args, **kwargs)

    def wrapped(inner):
        is_input = operation._schema.is_mutable and id(inner) in given
        return given[id(inner)] if is_input else OnGpu(inner)

    return result if leaves else tree_map_only(torch.Tensor, wrapped, result)


kernels = torch.library.Library("aten", "IMPL")
for factory in (
    *(aten.empty.memory_format, aten.empty_strided.default, aten.eye.default),
    *(aten.arange.default, aten.arange.start, aten.arange.start_step),
):
    kernels.impl(factory, partial(compute, factory), "PrivateUse1")
kernels.impl("_copy_from", lambda a, b, _=False: compute(aten.copy_.default, b, a), "PrivateUse1")
torch.__future__.set_overwrite_module_params_on_conversion(True)


class Accelerator(CPUAccelerator):
    def setup_device(self, device):
        pass


def trainer(accelerator, usual=lightning.Trainer, **options):
    """Lightning knows its GPUs by name."""
    if accelerator == KIND:
        return usual(accelerator=Accelerator(), strategy=SingleDeviceStrategy(DEVICE), **options)
    return usual(accelerator=accelerator, **options)


lightning.Trainer = trainer
devices.find_gpus = lambda: devices.Gpus(KIND, "Simulated GPU", 1, 1 << 30)
