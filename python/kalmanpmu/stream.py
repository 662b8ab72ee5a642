# SPDX-License-Identifier: GPL-3.0-or-later
"""What every streaming class shares: settings, input checks and output arrays."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Collection, Mapping
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Flags = NDArray[np.bool_]
Result = TypeVar("Result")

_MANY_CHANNELS = 1024  # more, with fewer samples than that, is likely a transposed array
_RULES = {bool: "True or False", int: "a whole number", list: "one number or several"}


def as_samples(x: ArrayLike, keep_single: bool = False) -> Floats:
    """Return `x` as contiguous doubles, with masked items as NaN.

    `keep_single` spares float32 the copy, for a kernel that takes it.
    """
    array = np.asanyarray(x)
    if array.dtype.kind not in "fiub":
        raise ValueError(f"x has dtype {array.dtype}: must hold real numbers")
    if array.ndim not in (1, 2) or 0 in array.shape[1:]:
        raise ValueError(f"x has shape {array.shape}: must be (samples,) or (samples, channels)")
    if isinstance(array, np.ma.MaskedArray):
        array = np.where(array.mask, np.nan, array.data)
    single = keep_single and array.dtype == np.float32
    return np.ascontiguousarray(array, dtype=np.float32 if single else np.float64)


class Stream(Generic[Result]):
    """A compiled kernel that keeps its state between buffers.

    The first buffer fixes the number of channels, until `reset`. Every method may be called
    from any thread.
    """

    _kernel_type: ClassVar[Any]
    _settings_type: ClassVar[Any]
    _result_type: type[Result]
    _fields: ClassVar[Mapping[str, DTypeLike]]

    def __init__(self, **settings: Any) -> None:
        self._lock = threading.RLock()
        self._settings = settings
        self._channels: int | None = None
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
        """Filter the next samples, of shape (samples,) or (samples, channels).

        `outputs` names the fields to compute; the others come back empty. `valid` always comes.
        """
        samples = as_samples(x)
        if unknown := set(outputs or ()) - set(self._fields):
            raise ValueError(f"outputs = {sorted(unknown)}: must be among {list(self._fields)}")
        with self._lock:
            self._fix_channels(samples)
            arrays = {
                name: np.empty(self._shape(name, samples), dtype)
                for name, dtype in self._fields.items()
                if outputs is None or name in outputs or name == "valid"
            }
            self._kernel.process(samples, arrays)
        skipped = {name: np.empty(0, dtype) for name, dtype in self._fields.items()}
        return self._result_type(**(skipped | arrays))

    def reset(self) -> None:
        """Forget every sample seen."""
        with self._lock:
            self._kernel.reset()
            self._channels = None

    def retune(self, **changes: Any) -> None:
        """Change settings while running. A refused change leaves everything as it was.

        The estimate carries on, unless the change alters the model (its rate, for one); then
        the filter settles again, and says so in `valid`.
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

    def _unstarted_kernel(self, settings: Mapping[str, Any]) -> Any:
        return self._kernel_type(self._compile(settings), self._least_channels(settings))

    def _least_channels(self, settings: Mapping[str, Any]) -> int:
        return 1

    def _shape(self, field: str, samples: Floats) -> tuple[int, ...]:
        return samples.shape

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

    def _fix_channels(self, samples: Floats) -> None:
        channels = samples.shape[1] if samples.ndim == 2 else 1
        if self._channels is None:
            if channels > max(_MANY_CHANNELS, len(samples)):
                message = f"x has shape {samples.shape}, which is read as (samples, channels)"
                warnings.warn(message, stacklevel=4)
            self._kernel = self._kernel_type(self._compile(self._settings), channels)
            self._channels = channels
        elif channels != self._channels:
            raise ValueError(f"x has {channels} channels: must have {self._channels}, as before")
