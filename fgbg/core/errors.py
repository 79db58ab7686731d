"""The errors and the warning that fgbg raises. Each message is one line for the user.

A message names an option by its flag, as in "--fit-frames 9". The commands print that, and the
library gives it as the argument, "fit_frames=9".
"""

import math
import numbers
import re

# A word of its own, so not a part of a file's name; then the number that it was given, if any.
_FLAG = re.compile(r"(?<![^\s(])--([a-z]+(?:-[a-z]+)*)(?![\w/\\-]|\.\w)(?: (?=-?\.?\d)())?")


def with_arguments(message: str) -> str:
    """The message as the library gives it."""

    def argument(flag: re.Match[str]) -> str:
        name = flag[1].replace("-", "_")
        if name.startswith("no_"):
            return f"{name.removeprefix('no_')}=False" + " " * (flag[2] is not None)
        return name + "=" * (flag[2] is not None)

    return _FLAG.sub(argument, message)


def with_flags(error: BaseException) -> str:
    """The error's message as a command gives it."""
    ours = isinstance(error, FgbgError) and error.args
    return str(error.args[0] if ours else error)


class FgbgError(Exception):
    """Base of every error that fgbg raises on purpose."""

    def __str__(self) -> str:
        return with_arguments(super().__str__())


class OptionError(FgbgError, ValueError):
    """An argument or option has a value that cannot be used."""


class InputError(FgbgError, ValueError):
    """Footage, a tensor or a model file cannot be used."""


class OutputError(FgbgError, OSError):
    """Results cannot be written, or would replace something they must not."""


class FgbgWarning(UserWarning):
    """The work went on, but the result may not be what was wanted."""


def refuse_huge(name: str, value: object) -> None:
    """Refuse an integer beyond 64 bits, which may be too long to print or to make a float of."""
    if isinstance(value, int) and value.bit_length() > 63:
        raise OptionError(f"{name} is too large; the limit is {2**63 - 1:,}.")


def require_count(name: str, value: object, least: int = 1) -> None:
    refuse_huge(name, value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise OptionError(f"{name} must be a whole number of {least} or more, not {value!r}.")


def require_positive(name: str, value: float, *, or_zero: bool = False) -> None:
    refuse_huge(name, value)
    usable = isinstance(value, numbers.Real) and math.isfinite(value)
    if not usable or value < 0 or (value == 0 and not or_zero):
        bound = "0 or more" if or_zero else "above 0"
        raise OptionError(f"{name} must be a finite number {bound}, not {value!r}.")
