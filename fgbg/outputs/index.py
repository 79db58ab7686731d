"""The page that links the reports of all the results in one folder."""

import html
import re
from collections.abc import Mapping
from pathlib import Path

from fgbg.core.diagnostics import Diagnostics
from fgbg.core.files import atomic_write
from fgbg.io.identity import digest
from fgbg.outputs.combined import COMBINED_TABLES
from fgbg.outputs.files import keep_aside
from fgbg.outputs.manifest import read_summaries
from fgbg.outputs.pages import SIGNATURE, write_page

INDEX_FILE = "index.html"

_FAILURE = re.compile(r'<p class="warning"><strong>(.*?)</strong> failed\. (.*?)</p>', re.DOTALL)


def is_fgbg_index(page: Path) -> bool:
    """Return whether the page exists and was written by fgbg."""
    return page.is_file() and SIGNATURE.encode() in page.read_bytes()


def write_index(page: Path, failures: Mapping[str, str], diagnostics: Diagnostics) -> None:
    """Write the index of all the results beside `page`, and keep an earlier one if it was edited.

    `failures` maps each input of this run to its error message, which is empty if it succeeded. An
    input that failed in an earlier run stays listed until it is run again.
    """
    earlier = page.read_bytes() if page.is_file() else b""
    listed = _FAILURE.findall(earlier.decode(errors="replace"))
    messages = {html.unescape(name): html.unescape(text) for name, text in listed} | dict(failures)
    summaries = {folder.name: summary for folder, summary in read_summaries(page.parent).items()}
    with atomic_write(page) as draft:
        failed = {name: message for name, message in messages.items() if message}
        tables = [name for name in COMBINED_TABLES if page.with_name(name).exists()]
        write_page("index", draft, summaries=summaries, failures=failed, tables=tables)
        draft.write_bytes(_with_digest(draft.read_bytes()))
        if earlier and earlier != _with_digest(earlier.rpartition(b"<!--")[0]):
            kept = keep_aside(page)
            diagnostics.warn(f"{page} may have been edited, so it is kept as {kept.name}.")


def _with_digest(content: bytes) -> bytes:
    """Append a comment with a page's digest, which shows whether the page is edited later."""
    return content + f"<!-- {digest(content)} -->".encode()
