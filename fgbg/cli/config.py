"""The `--config` option, which reads a command's options from a TOML file."""

import os
import re
import tomllib
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import click

from fgbg.cli.flags import PATH
from fgbg.core.analytics_options import region_from_text
from fgbg.core.errors import OptionError
from fgbg.core.files import read_option_file
from fgbg.core.options import as_region_list

# The size limit of a config file, in bytes. For comparison, a polygon of a thousand corners takes
# 14 kB.
MAX_CONFIG_BYTES = 250_000
# Matches a dotted key of over 16 parts. It is refused before parsing, because tomllib's memory
# grows with the square of the key's length.
_DEEP_KEY = re.compile(r"""(?:\.\s*+(?:[\w-]++|"(?:[^"\\]|\\.)*+"|'[^']*+')\s*+){16}""")


def _apply_config(context: click.Context, _: click.Parameter, path: Path | None) -> None:
    """Make a config file's values the command's defaults, so that flags override them."""
    if path is None:
        return
    options = {
        flag.removeprefix("--"): option
        for option in context.command.params
        for flag in (*option.opts, *option.secondary_opts)
        if isinstance(option, click.Option) and flag.startswith("--") and flag != "--config"
    }
    defaults = context.default_map = {}
    for key, value in _read_config(path).items():
        if (option := options.get(key.replace("_", "-"))) is None:
            (nearest,) = get_close_matches(key.lower().replace("_", "-"), options, 1, cutoff=0)
            advice = f"The nearest is {nearest.replace('-', '_') if '_' in key else nearest}."
            if isinstance(value, dict):
                advice = f"Put the options at the top of the file, with no [{key}] above them."
            raise OptionError(f"{path} has the unknown key {key}. {advice}")
        if option.name in defaults:
            raise OptionError(f"{path} gives {key} twice, in two spellings.")
        if isinstance(value, bool) and f"--{key.replace('_', '-')}" in option.secondary_opts:
            value = not value
        try:
            defaults[str(option.name)] = _convert_value(option, value, path.parent)
        except (click.BadParameter, ValueError) as error:
            raise OptionError(f"{path}, key {key}: {str(error).rstrip('.')}.") from None


def _read_config(path: Path) -> dict[str, Any]:
    advice = "Give a detailed region as an image."
    content = read_option_file("--config", path, MAX_CONFIG_BYTES, advice)
    try:
        if _DEEP_KEY.search(text := content.decode("utf-8-sig")):
            raise RecursionError
        return tomllib.loads(text)
    except UnicodeError:
        raise OptionError(f"{path} is not text in UTF-8. Save it as UTF-8.") from None
    except RecursionError:
        raise OptionError(f"{path} is nested too deeply. Write options as key = value.") from None
    except ValueError as error:
        raise OptionError(
            f"{path} is not TOML: {error}. Write each key once, as in sensitivity = 1.5 or "
            "color = true. Text, times and paths go in straight single quotes: start = '1:30'."
        ) from None


def _convert_value(option: click.Option, value: Any, folder: Path) -> Any:
    """Convert a TOML value to an option's default. Paths are relative to `folder`."""
    if option.is_flag:
        if not isinstance(value, bool):
            raise ValueError("it must be true or false")
        return value
    if option.name in ("roi", "ignore"):
        return [_format_geometry(region, folder, True) for region in as_region_list(value)]
    if option.name in ("line", "zone", "arena"):
        if isinstance(value, dict):
            entries = [(name, "=", geometry) for name, geometry in value.items()]
        else:
            entries = [_format_scalar(item).rpartition("=") for item in _wrap_in_list(value)]
        is_region = option.name != "line"
        return [
            name + equals + _format_geometry(geometry, folder, is_region and bool(equals))
            for name, equals, geometry in entries
        ]
    if option.name == "only" and value == []:
        raise ValueError("it is empty")
    if option.multiple:
        return list(map(_format_scalar, _wrap_in_list(value)))
    text = _format_scalar(value)
    if option.type is PATH:
        return _resolve_path(text, folder)
    if option.name == "detector" and os.path.isdir(path := _resolve_path(text, folder)):  # noqa: PTH112
        return path
    # Convert the value from text, so that it is checked as a flag's value is. int() of a TOML float
    # would accept 2.5.
    return option.type.convert(text, option, None)


def _format_geometry(value: Any, folder: Path, is_region: bool) -> str:
    """Return numbers or corners as a flag takes them, or else the path of a region's image."""
    if isinstance(value, list):
        text = ",".join(_format_scalar(number) for item in value for number in _wrap_in_list(item))
        if is_region and isinstance(region_from_text(text), Path):
            raise ValueError(f"{value} is not a rectangle, circle or polygon in whole pixels")
        return text
    text = _format_scalar(value).strip()
    is_path = is_region and not re.fullmatch(r"[-\d.,; ]*", text)
    return _resolve_path(text, folder) if is_path else text


def _format_scalar(value: Any) -> str:
    """Return a single number or string as text, and refuse any other value."""
    if isinstance(value, bool | list | dict):
        raise ValueError("it takes one number or text")
    if not str(value).strip():
        raise ValueError("it is empty")
    return str(value)


def _resolve_path(text: str, folder: Path) -> str:
    """Return a config file's path relative to `folder`, with any ~ expanded."""
    # In double quotes, TOML reads the \n and \t of "C:\new\table" as control characters.
    if re.search(r"[\0-\x1f]", text):
        raise ValueError(r"a path with backslashes goes in single quotes, as in 'C:\Users\me'")
    os.fsencode(text)  # Encoding the path raises if the locale cannot represent it.
    try:
        return str(folder / Path(text).expanduser())
    except RuntimeError:
        raise ValueError(f"there is no home folder {Path(text).parts[0]}") from None


def _wrap_in_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


config = click.option(
    "--config",
    type=PATH,
    metavar="FILE",
    is_eager=True,
    expose_value=False,
    callback=_apply_config,
    help="Read options from a TOML file, as in min_event = '2s'. Flags override the file.",
)
