"""The errors and the warning that fgbg raises. Each message is one line for the user.

A message that the library can show names an option through `option`, which holds both of the
option's spellings. `for_command` and `for_library` choose one when the message is shown.
"""

import math
import numbers

# This character marks an option's two spellings (--flag and keyword=) inside an error message.
# Unicode reserves the code point for internal use, so no user's text contains it.
_DELIMITER = "\ufdd0"


def option(flag: str, value: object = None) -> str:
    """Return the text that names an option in a message, as in "--rank 9" or "rank=9".

    A name that is not a flag, such as that of an argument of the tensor solver, has one spelling.
    """
    if not flag.startswith("--"):
        return flag
    argument = flag.removeprefix("--").replace("-", "_")
    if argument.startswith("no_"):
        argument = f"{argument.removeprefix('no_')}=False"
    if value is not None:
        flag, argument = f"{flag} {value}", f"{argument}={value}"
    return _DELIMITER.join(["", flag, argument, ""])


def for_command(message: str) -> str:
    """Return a message with its options spelt as flags."""
    parts = message.split(_DELIMITER)
    del parts[2::3]
    return "".join(parts)


def for_library(message: str) -> str:
    """Return a message with its options spelt as keyword arguments."""
    parts = message.split(_DELIMITER)
    del parts[1::3]
    return "".join(parts)


def error_message(error: BaseException) -> str:
    """Return an error's message with both spellings of its options."""
    return error.message if isinstance(error, FgbgError) else str(error)


class FgbgError(Exception):
    """The base class of every error that fgbg raises on purpose.

    Catch it to handle `OptionError`, `InputError` and `OutputError` together.
    """

    @property
    def message(self) -> str:
        """The message with both spellings of its options."""
        return super().__str__()

    def __str__(self) -> str:
        return for_library(self.message)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({str(self)!r})"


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
        raise OptionError(f"{option(name)} is too large; the limit is {2**63 - 1:,}.")


def require_count(name: str, value: object, minimum: int = 1) -> int:
    """Return an integer of at least `minimum` as a Python int, or raise `OptionError`."""
    refuse_huge(name, value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise OptionError(
            f"{option(name)} must be a whole number of {minimum} or more, not {value!r}."
        )
    return int(value)


def require_positive(name: str, value: float, *, or_zero: bool = False) -> float:
    """Return a finite number above 0, or with `or_zero` also 0, or raise `OptionError`."""
    refuse_huge(name, value)
    usable = isinstance(value, numbers.Real) and math.isfinite(value)
    if not usable or value < 0 or (value == 0 and not or_zero):
        bound = "0 or more" if or_zero else "above 0"
        raise OptionError(f"{option(name)} must be a finite number {bound}, not {value!r}.")
    return float(value)
