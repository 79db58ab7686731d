"""The errors and the warning that fgbg raises. Each message is one line for the user.

A message names an option by its flag, as in "--fit-frames 9". The commands print that, and the
library gives it as the argument, "fit_frames=9".
"""

import math
import numbers
import re

# Matches a flag that stands as a separate word, and so is not part of a file name. The second group
# matches if a number follows the flag.
_FLAG = re.compile(r"(?<![^\s(])--([a-z]+(?:-[a-z]+)*)(?![\w/\\-]|\.\w)(?: (?=-?\.?\d)())?")


def with_arguments(message: str) -> str:
    """Rewrite the flags in a message as the library's arguments: "--rank 9" as "rank=9"."""

    def to_argument(flag: re.Match[str]) -> str:
        name = flag[1].replace("-", "_")
        number_follows = flag[2] is not None
        if name.startswith("no_"):
            return f"{name.removeprefix('no_')}=False" + (" " if number_follows else "")
        return f"{name}=" if number_follows else name

    return _FLAG.sub(to_argument, message)


def with_flags(error: BaseException) -> str:
    """Return an error's message for the command line, with options named by their flags."""
    if isinstance(error, FgbgError) and error.args:
        return str(error.args[0])
    return str(error)


class FgbgError(Exception):
    """The base class of every error that fgbg raises on purpose.

    Catch it to handle `OptionError`, `InputError` and `OutputError` together.
    """

    def __str__(self) -> str:
        return with_arguments(super().__str__())


class OptionError(FgbgError, ValueError):
    """An argument or option has a value that cannot be used.

    Examples
    --------
    >>> import fgbg
    >>> try:
    ...     fgbg.Subtractor(rank=0)
    ... except fgbg.OptionError as error:
    ...     print(error)
    rank must be a whole number of 1 or more, not 0.
    """


class InputError(FgbgError, ValueError):
    """Footage, a tensor or a model file cannot be used."""


class OutputError(FgbgError, OSError):
    """Results cannot be written, or would overwrite files that must be kept."""


class FgbgWarning(UserWarning):
    """A problem that did not stop the work, but may have affected the result."""


def refuse_huge(name: str, value: object) -> None:
    """Refuse an integer beyond 64 bits, which may be too long to print or convert to float."""
    if isinstance(value, int) and value.bit_length() > 63:
        raise OptionError(f"{name} is too large; the limit is {2**63 - 1:,}.")


def require_count(name: str, value: object, minimum: int = 1) -> None:
    """Raise `OptionError` unless `value` is an integer of at least `minimum`."""
    refuse_huge(name, value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise OptionError(f"{name} must be a whole number of {minimum} or more, not {value!r}.")


def require_positive(name: str, value: float, *, or_zero: bool = False) -> None:
    """Raise `OptionError` unless `value` is finite and above 0, or is 0 with `or_zero`."""
    refuse_huge(name, value)
    usable = isinstance(value, numbers.Real) and math.isfinite(value)
    if not usable or value < 0 or (value == 0 and not or_zero):
        bound = "0 or more" if or_zero else "above 0"
        raise OptionError(f"{name} must be a finite number {bound}, not {value!r}.")
