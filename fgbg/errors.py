"""The errors and the warning that fgbg raises. Each message is one line for the user."""

import math
import numbers


class FgbgError(Exception):
    """Base of every error that fgbg raises on purpose."""


class OptionError(FgbgError, ValueError):
    """An argument or option has a value that cannot be used."""


class InputError(FgbgError, ValueError):
    """Footage, a tensor or a model file cannot be used."""


class OutputError(FgbgError, OSError):
    """Results cannot be written, or would replace something they must not."""


class FgbgWarning(UserWarning):
    """The work went on, but the result may not be what was wanted."""


def require_count(name: str, value: object, least: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise OptionError(f"{name} must be a whole number of {least} or more, not {value!r}.")


def require_positive(name: str, value: float, *, or_zero: bool = False) -> None:
    usable = isinstance(value, numbers.Real) and math.isfinite(value)
    if not usable or value < 0 or (value == 0 and not or_zero):
        bound = "0 or more" if or_zero else "above 0"
        raise OptionError(f"{name} must be a finite number {bound}, not {value!r}.")
