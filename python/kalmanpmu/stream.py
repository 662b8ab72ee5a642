# SPDX-License-Identifier: GPL-3.0-or-later
"""What every streaming class shares: settings, input checks and output arrays."""

from __future__ import annotations

import inspect
import math
import threading
import warnings
from collections.abc import Callable, Collection, Mapping
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from kalmanpmu.allocation import empty
from kalmanpmu.results import Columns, Origin

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Flags = NDArray[np.bool_]
Result = TypeVar("Result")
Function = TypeVar("Function", bound=Callable[..., Any])

PIECE_ITEMS = 1 << 15
MANY_CHANNELS = 1024  # more, with fewer samples than that, is likely a transposed array
_OUTPUTS_HELP = """\
    outputs: the fields to compute, such as ("frequency",), which saves time and memory. The
        others come back empty; the validity flags always come. None: every field."""
_RULES = {bool: "True or False", int: "a whole number", list: "one number or several"}


def as_samples(
    x: ArrayLike, keep_single: bool = False, allow_complex: bool = False
) -> NDArray[Any]:
    """Return `x` as contiguous doubles, with masked items as NaN.

    `keep_single` spares float32 the copy, for a kernel that takes it. Complex input keeps its type.
    """
    array = np.asanyarray(x)
    if array.dtype.kind not in "fiub" + "c" * allow_complex:
        kinds = "real or complex" if allow_complex else "real"
        raise ValueError(f"x has dtype {array.dtype}: must hold {kinds} numbers")
    if array.ndim not in (1, 2) or 0 in array.shape[1:]:
        raise ValueError(f"x has shape {array.shape}: must be (samples,) or (samples, channels)")
    if isinstance(array, np.ma.MaskedArray):
        array = np.where(array.mask, np.nan, array.data)
    if array.dtype == np.complex64 or (keep_single and array.dtype == np.float32):
        return np.ascontiguousarray(array)
    return np.ascontiguousarray(array, np.complex128 if array.dtype.kind == "c" else np.float64)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line that called into this package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__package__") == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, level)


def shares_arguments(stream: type[Any]) -> Callable[[Function], Function]:
    """Complete the `help` of a function with the arguments of the class that it runs."""

    def decorate(function: Function) -> Function:
        if function.__doc__ and stream.__doc__:  # `python -OO` drops them
            arguments = inspect.cleandoc(stream.__doc__).partition("Args:\n")[2]
            function.__doc__ = f"{inspect.cleandoc(function.__doc__)}\n{arguments}\n{_OUTPUTS_HELP}"
        return function

    return decorate


class Stream(Generic[Result]):
    """A compiled kernel that keeps its state between buffers.

    The first buffer fixes the number of channels, until `reset`. Every method may be called
    from any thread. Setting the attribute `warn` to False turns off the warnings about the input.
    """

    warn = True
    _kernel_type: ClassVar[Any]
    _settings_type: ClassVar[Any]
    _result_type: type[Result]
    _fields: ClassVar[Mapping[str, DTypeLike]]
    _takes_single: ClassVar[bool] = False
    _takes_complex: ClassVar[bool] = False

    def __init__(self, **settings: Any) -> None:
        self._lock = threading.RLock()
        self._settings = settings
        self._channels: int | None = None
        self._count = 0
        # Built now so that a bad setting fails here, not at the first buffer.
        self._kernel = self._unstarted_kernel(settings)

    @property
    def settings(self) -> dict[str, Any]:
        """The constructor's arguments, as last retuned."""
        return dict(self._settings)

    @property
    def state_bytes(self) -> int:
        """Memory that the kernel holds, for all its channels."""
        return int(self._kernel.state_bytes())

    def process(self, x: ArrayLike, outputs: Collection[str] | None = None) -> Result:
        """Filter the next samples.

        Args:
            x: of shape (samples,) or (samples, channels). NaN is missing data.
            outputs: the fields to compute; the others come back empty. `valid` always comes.
        """
        return self._process(as_samples(x, self._takes_single, self._takes_complex), outputs)

    def reset(self) -> None:
        """Forget every sample seen."""
        with self._lock:
            self._kernel.reset()
            self._channels, self._count = None, 0

    def retune(self, **changes: Any) -> None:
        """Change settings while running. A refused change leaves everything as it was.

        The estimate carries on, unless the change alters the model (its rate, for one); then
        the filter settles again, and says so in `valid`. `changes` are the constructor's keywords.
        """
        with self._lock:
            if unknown := set(changes) - set(self._settings):
                raise ValueError(f"{sorted(unknown)}: must be among {list(self._settings)}")
            settings = self._settings | changes
            if self._channels is None:
                self._kernel = self._unstarted_kernel(settings)
            else:
                self._kernel.retune(self._compile(settings))
            self._settings = settings

    def _process(self, samples: NDArray[Any], outputs: Collection[str] | None) -> Result:
        named = {outputs} if isinstance(outputs, str) else set(outputs or ())
        if unknown := named - set(self._fields):
            raise ValueError(f"outputs = {sorted(unknown)}: must be among {list(self._fields)}")
        with self._lock:
            self._fix_channels(samples)
            offered, named = self._offered(), named | {"time", "valid", "set_valid"}
            arrays = self._run(samples, [n for n in offered if outputs is None or n in named])
            origin = self._origin()
            self._count += len(samples)
        skipped = {name: np.empty(0, self._fields[name]) for name in offered if name not in arrays}
        result = self._result_type(**skipped, **arrays)
        object.__setattr__(result, "_origin", origin)
        return result

    def _offered(self) -> Collection[str]:
        return self._fields

    def _origin(self) -> Origin:
        first = self._settings.get("first_sample") or 0
        return Origin(self._settings["samp_rate"], first + self._count)

    def _run(self, samples: NDArray[Any], fields: Collection[str]) -> Columns:
        """Check the input if need be, and return the arrays of `fields`."""
        return self._call_kernel(samples, fields)

    def _call_kernel(self, samples: NDArray[Any], fields: Collection[str]) -> Columns:
        arrays = self._allocate(len(samples), samples, fields)
        if samples.dtype == np.float64:
            self._kernel.process(samples, arrays)
            return arrays
        # Converted in pieces that stay in the cache, which spares a copy of the whole input.
        rows = max(PIECE_ITEMS // math.prod(samples.shape[1:]), 1)
        for start in range(0, len(samples), rows):
            piece = slice(start, start + rows)
            outputs = {name: array[piece] for name, array in arrays.items()}
            self._kernel.process(samples[piece].astype(np.float64), outputs)
        return arrays

    def _allocate(self, rows: int, samples: NDArray[Any], fields: Collection[str]) -> Columns:
        return {
            name: empty((rows, *self._shape(name, samples)), self._fields[name], place)
            for place, name in enumerate(fields)
        }

    def _unstarted_kernel(self, settings: Mapping[str, Any]) -> Any:
        return self._kernel_type(self._compile(settings), self._least_channels(settings))

    def _least_channels(self, settings: Mapping[str, Any]) -> int:
        return 1

    def _kernel_channels(self, channels: int) -> int:
        return channels

    def _shape(self, field: str, samples: NDArray[Any]) -> tuple[int, ...]:
        """The shape of one item of a field."""
        return samples.shape[1:]

    def _compile(self, settings: Mapping[str, Any]) -> Any:
        """Return the kernel's settings; None leaves the kernel's own default."""
        compiled = self._settings_type()
        for name, value in settings.items():
            if value is None and name != "samp_rate":
                continue
            try:
                setattr(compiled, name, value)
            except TypeError:
                default = getattr(compiled, name)
                rule = _RULES.get(type(default), "a number")
                raise ValueError(f"{name} = {value!r}: must be {rule}") from None
        return compiled

    def _fix_channels(self, samples: NDArray[Any]) -> None:
        channels = math.prod(samples.shape[1:])
        if self._channels is None:
            if self.warn and channels > max(MANY_CHANNELS, len(samples)):
                warn_of_transposed(samples)
            self._start(samples)
            self._channels = channels
        elif channels != self._channels:
            raise ValueError(f"x has {channels} channels: must have {self._channels}, as before")

    def _start(self, samples: NDArray[Any]) -> None:
        channels = self._kernel_channels(math.prod(samples.shape[1:]))
        self._kernel = self._kernel_type(self._compile(self._settings), channels)


def warn_of_transposed(samples: NDArray[Any]) -> None:
    warn(f"x has shape {samples.shape}, which is read as (samples, channels): did you mean x.T?")
