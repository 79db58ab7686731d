"""The `--config` option, which reads a command's options from a TOML file."""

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
from fgbg.core.options import as_region_list

# The largest config file. For comparison, a polygon of a thousand corners takes 14 kB.
MAX_CONFIG_BYTES = 250_000
# The deepest nesting of arrays and tables. A table of polygons is nested four deep.
MAX_NESTING = 16
# Matches a dotted key that is nested too deeply. It is refused before parsing, because tomllib's
# memory grows with the square of the key's length.
_DEEP_KEY = re.compile(
    rf"""(?:\.\s*+(?:[\w-]++|"(?:[^"\\]|\\.)*+"|'[^']*+')\s*+){{{MAX_NESTING}}}"""
)
# Longer lines get no advice on their syntax, because the patterns would be slow on them.
_MAX_ADVISED_LINE = 1000

_REGION_OPTIONS = ("roi", "ignore")
_BACKSLASH_ADVICE = r"A path with backslashes goes in single quotes: output = 'C:\Users\me'."
# Advice for common syntax errors, keyed by a pattern for the line without its quoted text.
_SYNTAX_ADVICE = {
    r"^\s*[\w-]+\s*(:|$|\s[^=]*$)": "Write each option as key = value: rank = 30, color = true.",
    r"(?i)=\s*(true|false|yes|no|on|off)\s*$": "A switch is true or false, in small letters.",
    r"=\s*$": "The key has no value.",
    r"=\s*\d+,\d+\s*$": "A decimal number has a point: sensitivity = 1.5.",
    r"=\s*[^\s'\[]|[\[,]\s*[A-Za-z]": "Text, times and paths go in quotes: start = '1:30'.",
}


def _apply_config(
    context: click.Context, config_option: click.Parameter, path: Path | None
) -> None:
    """Make a config file's values the command's defaults, so that flags override them."""
    if path is None:
        return
    options = {
        flag.removeprefix("--"): option
        for option in context.command.params
        for flag in option.opts
        if isinstance(option, click.Option)
        and flag.startswith("--")
        and option is not config_option
    }
    defaults = context.default_map = {}
    for key, value in _read_config(path).items():
        if (option := options.get(key.replace("_", "-"))) is None:
            raise OptionError(
                f"{path} has the unknown key {key}. {_unknown_key_advice(key, value, options)}"
            )
        if option.name in defaults:
            raise OptionError(f"{path} gives {key} twice, once with - and once with _.")
        try:
            defaults[str(option.name)] = _convert_value(option, value, path.parent)
        except click.BadParameter as error:
            raise OptionError(f"{path}, key {key}: {error.message.rstrip('.')}.") from None
        except UnicodeError:
            raise OptionError(f"{path}, key {key}: this locale cannot spell the path.") from None


def _read_config(path: Path) -> dict[str, Any]:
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
        raise OptionError(f"{path} is not text in UTF-8. Save it as UTF-8.") from None
    try:
        if _DEEP_KEY.search(text):
            raise RecursionError
        table = tomllib.loads(text)
        _check_limits(table)
    except tomllib.TOMLDecodeError as error:
        raise OptionError(
            f"{path} is not TOML: {error}.{_syntax_advice(text, str(error))}"
        ) from None
    except RecursionError:
        raise OptionError(
            f"{path} is nested too deeply; the limit is {MAX_NESTING} levels. Write each option "
            "as key = value."
        ) from None
    except ValueError:
        raise OptionError(f"{path} holds an integer beyond TOML's 64 bits. Shorten it.") from None
    return table


def _check_limits(value: object, depth: int = 0) -> None:
    """Raise what tomllib raises for deep nesting and long integers, but at lower limits."""
    if depth > MAX_NESTING:
        raise RecursionError
    if isinstance(value, int) and value.bit_length() > 64:
        raise ValueError
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            _check_limits(item, depth + 1)


def _syntax_advice(text: str, error: str) -> str:
    """Return advice for the line that a TOML error names, or "" if the cause is unclear."""
    number = re.search(r"at line (\d+)", error)
    lines = text.split("\n")
    line = (lines[int(number[1]) - 1] if number else text.rstrip().rsplit("\n")[-1]).rstrip("\r")
    if len(line) > _MAX_ADVISED_LINE:
        return ""
    unquoted = re.sub(r"#.*", "", re.sub(r"\"[^\"]*\"|'[^']*'", "''", line))
    if "overwrite a value" in error:
        return " Give each key once."
    if re.search(r"[“”„‘’]", unquoted):
        return " Use straight quotes in place of curly ones."
    invisible = [char for char in unquoted if not (char.isprintable() or char == "\t")]
    if invisible:
        name = unicodedata.name(invisible[0], "control").lower()
        return f" Delete the invisible U+{ord(invisible[0]):04X} ({name})."
    if re.search(r'^[^\'#]*"[^"]*\\', line):
        return f" {_BACKSLASH_ADVICE}"
    if re.search("['\"]", unquoted.replace("''", "")):
        return " A quote is not closed."
    for pattern, advice in _SYNTAX_ADVICE.items():
        if re.search(pattern, unquoted):
            return f" {advice}"
    return ""


def _unknown_key_advice(key: str, value: object, options: dict[str, click.Option]) -> str:
    """Return advice for an unknown key: remove a table's header, or use the nearest option."""
    if isinstance(value, dict):
        return f"Put the options at the top of the file, with no [{key}] above them."
    (nearest,) = get_close_matches(key.lower().replace("_", "-"), options, 1, cutoff=0)
    return f"The nearest is {nearest.replace('-', '_') if '_' in key else nearest}."


def _convert_value(option: click.Option, value: Any, folder: Path) -> Any:
    """Convert a TOML value to an option's default. Paths are relative to `folder`."""
    if option.is_flag:
        if not isinstance(value, bool):
            raise click.BadParameter(f"it must be true or false, not {value!r}")
        return value
    if option.name in _REGION_OPTIONS:
        return [_format_region(region, folder) for region in as_region_list(value)]
    if option.name in ("line", "zone"):
        return _format_named(value, folder if option.name == "zone" else None)
    if option.name == "only" and value == []:
        raise click.BadParameter("it is empty")
    if option.multiple:
        return [_format_scalar(item) for item in _as_list(value)]
    if option.name == "detector":
        detector_folder = _resolve_path(Path(_format_scalar(value)), folder)
        if os.path.isdir(detector_folder):  # noqa: PTH112, since Path.is_dir can raise.
            return str(detector_folder)
    # Convert through text, so that the value is checked like a flag's. int() would accept 2.5.
    converted = option.type.convert(_format_scalar(value), option, None)
    return _resolve_path(converted, folder) if isinstance(converted, Path) else converted


def _format_named(value: Any, folder: Path | None) -> list[str]:
    """Return NAME=GEOMETRY strings for lines or zones, given such strings or a table.

    If `folder` is given, a geometry may be the path of an image, relative to that folder.
    """
    if isinstance(value, dict):
        entries = [(name, "=", geometry) for name, geometry in value.items()]
    else:
        entries = [_format_scalar(item).rpartition("=") for item in _as_list(value)]

    def format_geometry(geometry: Any, has_name: bool) -> str:
        if isinstance(geometry, list):
            return _join_numbers(geometry)
        text = _format_scalar(geometry).strip()
        is_numeric = re.fullmatch(r"[-\d.,; ]*", text)
        return _format_region(text, folder) if folder and has_name and not is_numeric else text

    return [
        name + equals + format_geometry(geometry, bool(equals))
        for name, equals, geometry in entries
    ]


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _join_numbers(value: list[Any]) -> str:
    """Join a list of numbers, or of [x, y] corners, with commas."""
    return ",".join(_format_scalar(number) for item in value for number in _as_list(item))


def _resolve_path(path: Path, folder: Path) -> Path:
    # In double quotes, TOML reads the \n and \t of "C:\new\table" as control characters.
    if any(unicodedata.category(char) == "Cc" for char in str(path)):
        raise click.BadParameter(f"{str(path)!r} holds a control character. {_BACKSLASH_ADVICE}")
    try:
        return folder / path.expanduser()
    except RuntimeError:
        raise click.BadParameter(f"there is no home folder {path.parts[0]}") from None


def _format_scalar(value: Any) -> str:
    """Return a single number or string as text, and refuse any other value."""
    if isinstance(value, bool | list | dict):
        raise click.BadParameter(f"it takes one number or text, not {str(value).lower()}")
    if not str(value).strip():
        raise click.BadParameter("it is empty")
    return str(value)


def _format_region(value: Any, folder: Path) -> str:
    """Return a region in its command-line form, with an image's path relative to `folder`."""
    if isinstance(value, list):
        if isinstance(region_from_text(text := _join_numbers(value)), Path):
            raise click.BadParameter(f"{value} is not a rectangle or polygon in whole pixels")
        return text
    region = region_from_text(_format_scalar(value))
    return str(_resolve_path(region, folder)) if isinstance(region, Path) else value


config: Callable[[Callable[..., Any]], Callable[..., Any]] = click.option(
    "--config",
    type=PATH,
    metavar="FILE",
    is_eager=True,
    expose_value=False,
    callback=_apply_config,
    help="Read options from a TOML file, as in min_event = '2s'. Flags override the file.",
)
