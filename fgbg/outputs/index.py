"""The page that links the reports of all the results in one folder."""

import html
import re
from collections.abc import Mapping
from pathlib import Path

from fgbg.core.files import atomic_write
from fgbg.outputs.manifest import MANIFEST, summary_in
from fgbg.outputs.pages import SIGNATURE, write_page

INDEX_FILE = "index.html"

_FAILURE = re.compile(r'<p class="warning"><strong>(.*?)</strong> failed\. (.*?)</p>', re.DOTALL)


def is_our_index(page: Path) -> bool:
    if not page.is_file():
        return False
    with page.open("rb") as file:
        return SIGNATURE.encode() in file.read(1000)


def write_index(page: Path, failures: Mapping[str, str]) -> None:
    """From what is on disk. `failures` has this run's inputs, with "" for those that are done;
    any other that failed stays listed until it is run again."""
    earlier = _FAILURE.findall(page.read_text(encoding="utf-8")) if is_our_index(page) else []
    known = {html.unescape(name): html.unescape(why) for name, why in earlier} | dict(failures)
    folders = sorted(manifest.parent for manifest in page.parent.glob(f"*/{MANIFEST}"))
    summaries = {folder.name: summary for folder in folders if (summary := summary_in(folder))}
    with atomic_write(page) as draft:
        failed = {name: why for name, why in known.items() if why}
        write_page("index", draft, summaries=summaries, failures=failed)
