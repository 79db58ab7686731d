"""`--config`: a command's options from a TOML file."""

import os
import re
import tomllib
import unicodedata
from collections.abc import Callable
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import click

from fgbg.cli.flags import PATH
from fgbg.core.analytics_options import region_from_text
from fgbg.core.errors import OptionError
from fgbg.core.options import listed_regions

# A polygon of a thousand corners takes 14 kB, and a table of polygons is nested four deep.
MAX_CONFIG_BYTES, MAX_NESTING = 250_000, 16
# tomllib's memory grows with the square of a dotted key's length, so such a key is found first.
_DEEP_KEY = re.compile(
    rf"""(?:\.\s*+(?:[\w-]++|"(?:[^"\\]|\\.)*+"|'[^']*+')\s*+){{{MAX_NESTING}}}"""
)
# The patterns that choose advice are slow on very long lines.
_MAX_ADVISED_LINE = 1000

_REGIONS = ("roi", "ignore")
_BACKSLASHES = r"A path with backslashes goes in single quotes: output = 'C:\Users\me'."
# What a line may look like once its quoted text is taken out, and the way to mend that.
_REMEDIES = {
    r"^\s*[\w-]+\s*(:|$|\s[^=]*$)": "Write each option as key = value: rank = 30, color = true.",
    r"(?i)=\s*(true|false|yes|no|on|off)\s*$": "A switch is true or false, in small letters.",
    r"=\s*$": "The key has no value.",
    r"=\s*\d+,\d+\s*$": "A decimal number has a point: sensitivity = 1.5.",
    r"=\s*[^\s'\[]|[\[,]\s*[A-Za-z]": "Text, times and paths go in quotes: start = '1:30'.",
}


def _apply(context: click.Context, own: click.Parameter, path: Path | None) -> None:
    """The file's values become the defaults, so flags win."""
    if path is None:
        return
    options = {
        flag.removeprefix("--"): option
        for option in context.command.params
        for flag in option.opts
        if isinstance(option, click.Option) and flag.startswith("--") and option is not own
    }
    defaults = context.default_map = {}
    for key, value in _read(path).items():
        if (option := options.get(key.replace("_", "-"))) is None:
            raise OptionError(f"{path} has the unknown key {key}. {_advice(key, value, options)}")
        if option.name in defaults:
            raise OptionError(f"{path} gives {key} twice, once with - and once with _.")
        try:
            defaults[str(option.name)] = _default(option, value, path.parent)
        except click.BadParameter as error:
            raise OptionError(f"{path}, key {key}: {error.message.rstrip('.')}.") from None
        except UnicodeError:
            raise OptionError(f"{path}, key {key}: this locale cannot spell the path.") from None


def _read(path: Path) -> dict[str, Any]:
    """Parse a config file, within the limits on its size and nesting."""
    try:
        with path.open("rb") as file:
            content = file.read(MAX_CONFIG_BYTES + 1)
        if len(content) > MAX_CONFIG_BYTES:
            raise OptionError(
                f"--config {path} is too large; the limit is {MAX_CONFIG_BYTES:,} bytes. Name a "
                "TOML file of options, and give a detailed region as an image."
            )
        text = content.decode("utf-8-sig")
    except OSError as error:
        raise OptionError(f"Cannot read --config {path}: {error.strerror}.") from None
    except UnicodeError:
        raise OptionError(f"{path} is not text in UTF-8. Save it as that.") from None
    try:
        if _DEEP_KEY.search(text):
            raise RecursionError
        table = tomllib.loads(text)
        _check_value(table)
    except tomllib.TOMLDecodeError as error:
        raise OptionError(f"{path} is not TOML: {error}.{_remedy(text, str(error))}") from None
    except RecursionError:
        raise OptionError(
            f"{path} is nested too deeply; the limit is {MAX_NESTING} levels. Write each option "
            "as key = value."
        ) from None
    except ValueError:
        raise OptionError(f"{path} holds an integer beyond TOML's 64 bits. Shorten it.") from None
    return table


def _check_value(value: object, depth: int = 0) -> None:
    """Raise what tomllib raises for deep nesting and long integers, but at lower limits."""
    if depth > MAX_NESTING:
        raise RecursionError
    if isinstance(value, int) and value.bit_length() > 64:
        raise ValueError
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            _check_value(item, depth + 1)


def _remedy(text: str, error: str) -> str:
    """Return advice for the line that a TOML error names, or nothing if the cause is unclear."""
    number, lines = re.search(r"at line (\d+)", error), text.split("\n")
    line = (lines[int(number[1]) - 1] if number else text.rstrip().rsplit("\n")[-1]).rstrip("\r")
    if len(line) > _MAX_ADVISED_LINE:
        return ""
    bare = re.sub(r"#.*", "", re.sub(r"\"[^\"]*\"|'[^']*'", "''", line))
    if "overwrite a value" in error:
        return " Give each key once."
    if re.search(r"[“”„‘’]", bare):
        return " Use straight quotes in place of curly ones."
    if odd := next((sign for sign in bare if not (sign.isprintable() or sign == "\t")), None):
        return (
            f" Delete the invisible U+{ord(odd):04X} ({unicodedata.name(odd, 'control').lower()})."
        )
    if re.search(r'^[^\'#]*"[^"]*\\', line):
        return f" {_BACKSLASHES}"
    if re.search("['\"]", bare.replace("''", "")):
        return " A quote is not closed."
    return next((f" {said}" for signs, said in _REMEDIES.items() if re.search(signs, bare)), "")


def _advice(key: str, value: object, options: dict[str, click.Option]) -> str:
    if isinstance(value, dict):
        return f"Put the options at the top of the file, with no [{key}] above them."
    (nearest,) = get_close_matches(key.lower().replace("_", "-"), options, 1, cutoff=0)
    return f"The nearest is {nearest.replace('-', '_') if '_' in key else nearest}."


def _default(option: click.Option, value: Any, folder: Path) -> Any:
    if option.is_flag:
        if not isinstance(value, bool):
            raise click.BadParameter(f"it must be true or false, not {value!r}")
        return value
    if option.name in _REGIONS:
        return [_region(one, folder) for one in listed_regions(value)]
    if option.name in ("line", "zone"):
        return _named(value, folder if option.name == "zone" else None)
    if option.name == "only" and value == []:
        raise click.BadParameter("it is empty")
    if option.multiple:
        return [_text(one) for one in (value if isinstance(value, list) else [value])]
    if option.name == "detector" and os.path.isdir(beside := _path(Path(_text(value)), folder)):  # noqa: PTH112
        return str(beside)
    # As text, so that it is checked as a flag is: int() would take 2.5 for 2.
    converted = option.type.convert(_text(value), option, None)
    return _path(converted, folder) if isinstance(converted, Path) else converted


def _named(value: Any, folder: Path | None) -> list[str]:
    """From texts NAME=PLACE, or from a table of them. A place may be an image in the `folder`."""
    if isinstance(value, dict):
        pairs = [(name, "=", place) for name, place in value.items()]
    else:
        pairs = [
            _text(one).rpartition("=") for one in (value if isinstance(value, list) else [value])
        ]

    def place_of(place: Any, named: bool) -> str:
        if isinstance(place, list):
            return _numbers(place)
        numbers = re.fullmatch(r"[-\d.,; ]*", text := _text(place).strip())
        return _region(text, folder) if folder and named and not numbers else text

    return [name + sign + place_of(place, bool(sign)) for name, sign, place in pairs]


def _numbers(value: list[Any]) -> str:
    corners = (one if isinstance(one, list) else [one] for one in value)
    return ",".join(_text(number) for corner in corners for number in corner)


def _path(path: Path, folder: Path) -> Path:
    if any(unicodedata.category(sign) == "Cc" for sign in str(path)):  # As in "C:\new\table".
        raise click.BadParameter(f"{str(path)!r} holds a control character. {_BACKSLASHES}")
    try:
        return folder / path.expanduser()
    except RuntimeError:
        raise click.BadParameter(f"there is no home folder {path.parts[0]}") from None


def _text(value: Any) -> str:
    if isinstance(value, bool | list | dict):
        raise click.BadParameter(f"it takes one number or text, not {str(value).lower()}")
    if not str(value).strip():
        raise click.BadParameter("it is empty")
    return str(value)


def _region(value: Any, folder: Path) -> str:
    if isinstance(value, list):
        if isinstance(region_from_text(text := _numbers(value)), Path):
            raise click.BadParameter(f"{value} is no rectangle or polygon in whole pixels")
        return text
    region = region_from_text(_text(value))
    return str(_path(region, folder)) if isinstance(region, Path) else value


config: Callable[[Callable[..., Any]], Callable[..., Any]] = click.option(
    "--config",
    type=PATH,
    metavar="FILE",
    is_eager=True,
    expose_value=False,
    callback=_apply,
    help="Take any of these options from a TOML file, as in min_event = '2s'. Flags win over it.",
)
