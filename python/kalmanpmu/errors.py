# SPDX-License-Identifier: GPL-3.0-or-later
"""Errors that a user can correct. A command shows each as one line."""


class DataError(ValueError):
    """A file or stream is broken, ambiguous or past a limit (exit status 1)."""


class UsageError(ValueError):
    """The arguments of a command do not make sense (exit status 2)."""


def require(holds: object, name: str, value: object, rule: str) -> None:
    """Raise a `UsageError` that names a setting and its rule, unless the rule holds."""
    if not holds:
        raise UsageError(f"{name} = {value}: must be {rule}")
