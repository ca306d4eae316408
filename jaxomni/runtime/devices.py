"""Which devices JAX is using."""

from contextlib import AbstractContextManager, nullcontext

import jax


def devices() -> tuple[jax.Device, ...]:  # type: ignore[name-defined]
    """Every device of the platform in use; only the default device, if the user has set one."""
    chosen = jax.default_device.value
    if chosen is None or isinstance(chosen, str):
        return tuple(jax.local_devices(backend=chosen))
    return (chosen,)


def platform() -> str:
    """What work is traced for. JAX traces afresh when its default device changes."""
    return devices()[0].platform


def on_cpu() -> bool:
    return platform() == "cpu"


def on_gpu() -> bool:
    return platform() == "gpu"


def has_cpu() -> bool:
    """`JAX_PLATFORMS` can leave it out."""
    try:
        return bool(jax.devices("cpu"))
    except RuntimeError:
        return False


def cpu_in_use() -> AbstractContextManager:
    """Where it is already, the default device stays, as a new one would compile all again."""
    return nullcontext() if on_cpu() else jax.default_device("cpu")
