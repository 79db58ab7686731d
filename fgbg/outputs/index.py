"""The page that links the reports of all the results in one folder."""

import html
import re
from collections.abc import Mapping
from pathlib import Path

from fgbg.core.diagnostics import Diagnostics
from fgbg.core.files import atomic_write
from fgbg.io.identity import digest
from fgbg.outputs.manifest import MANIFEST, read_summary
from fgbg.outputs.pages import SIGNATURE, write_page
from fgbg.outputs.workspace import keep_copy

INDEX_FILE = "index.html"

_FAILURE = re.compile(r'<p class="warning"><strong>(.*?)</strong> failed\. (.*?)</p>', re.DOTALL)


def is_fgbg_index(page: Path) -> bool:
    """Return whether the page exists and was written by fgbg."""
    if not page.is_file():
        return False
    with page.open("rb") as file:
        return SIGNATURE.encode() in file.read(1000)


def write_index(page: Path, failures: Mapping[str, str]) -> None:
    """Write the index of all the results beside `page`.

    `failures` maps each input of this run to its error message, which is empty if it succeeded. An
    input that failed in an earlier run stays listed until it is run again.
    """
    earlier = _FAILURE.findall(page.read_text(encoding="utf-8")) if is_fgbg_index(page) else []
    messages = {html.unescape(name): html.unescape(message) for name, message in earlier}
    messages.update(failures)
    folders = sorted(manifest.parent for manifest in page.parent.glob(f"*/{MANIFEST}"))
    summaries = {folder.name: summary for folder in folders if (summary := read_summary(folder))}
    with atomic_write(page) as draft:
        failed = {name: message for name, message in messages.items() if message}
        write_page("index", draft, summaries=summaries, failures=failed)
        draft.write_bytes((content := draft.read_bytes()) + _seal(content))


def keep_edited_index(page: Path, diagnostics: Diagnostics) -> None:
    """Keep a copy of an index page that may have been edited."""
    if page.is_file():
        content = page.read_bytes()
        if not content.endswith(_seal(content.rpartition(b"<!--")[0])):
            kept = keep_copy(page)
            diagnostics.warn(f"{page} may have been edited, so it is kept as {kept.name}.")


def _seal(content: bytes) -> bytes:
    """Return the comment that ends an index page, and that shows whether it was edited."""
    return f"<!-- {digest(content)} -->".encode()
