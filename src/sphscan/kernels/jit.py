"""The one compilation policy of all kernels."""

import signal
import threading
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numba.extending
from llvmlite import binding
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])

_CONFIG: Any = numba.config
# No fastmath: results must not depend on how a loop happens to be cut into vectors.
# No runtime: kernels cannot allocate, and are spared its atomic reference counts at every call of a helper.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
_HELPER_OPTIONS: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True, "forceinline": True}


class _QuickCache(FunctionCache):
    """Loads machine code without first importing all that Numba can compile, SciPy's linear algebra included.

    Those imports would be over a third of a job's start-up time. Compiling a kernel still needs them.
    """

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        load = getattr(self, "_load_overload", super().load_overload)  # A later Numba may lack the first.
        return load(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        """Ignores a cache that cannot be written, as in a full home folder: the next run just recompiles."""
        with suppress(OSError):
            super().save_overload(sig, data)


def processor_features() -> str:
    """The processor features that kernels are compiled for, such as "+avx2,-sse4a"."""
    if _CONFIG.CPU_FEATURES is None:
        with suppress(RuntimeError):  # LLVM cannot list every processor's features.
            return binding.get_host_cpu_features().flatten()
    return _CONFIG.CPU_FEATURES or ""


@cache
def _cache_tag() -> str:
    """A checksum of the kernels' sources and of the processor, for the names of cache files.

    Numba overlooks edits to a helper in another file, and different processors can race for one file.
    """
    processor = (_CONFIG.CPU_NAME or binding.get_host_cpu_name()) + processor_features()
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    return f"{zlib.crc32(sources + processor.encode()):08x}"


@contextmanager
def _interrupt_deferred() -> Iterator[None]:
    """Defers Ctrl-C, which could leave llvmlite locked and other threads stuck while a kernel loads."""
    handler, caught = signal.getsignal(signal.SIGINT), []
    if (
        threading.current_thread() is not threading.main_thread()
        or threading.active_count() == 1
        or not handler
    ):
        yield
        return
    signal.signal(signal.SIGINT, lambda *_: caught.append(True))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if caught:
            signal.raise_signal(signal.SIGINT)


def kernel(function: Function) -> Function:
    """Compiles on first call, without the GIL, and keeps the machine code on disk.

    The cache lies beside the source or, if that is read-only, in the user's cache folder.
    """
    function.__qualname__ += f"_{_cache_tag()}"
    try:
        dispatcher: Any = numba.njit(cache=True, **_OPTIONS)(function)
        dispatcher._cache = _QuickCache(function)
    except RuntimeError:  # No folder is writable.
        dispatcher = numba.njit(**_OPTIONS)(function)
    dispatcher.compile = _interrupt_deferred()(dispatcher.compile)
    return cast(Function, dispatcher)


def helper(function: Function) -> Function:
    """A function that only kernels call. It compiles faster, and is inlined into them."""
    return cast(Function, numba.njit(**_HELPER_OPTIONS)(function))


def intrinsic(definition: Callable[..., Any]) -> Any:
    """An operation written in LLVM's terms. Kernels call it without the definition's first argument."""
    return numba.extending.intrinsic(prefer_literal=True)(definition)
