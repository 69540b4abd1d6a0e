"""Pages in headless Chromium, for the tests and the benchmarks."""

import html
import json
import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
_FLAGS = [
    *("--headless", "--no-first-run", "--enable-logging=stderr", "--window-size=500,900"),
    *("--enable-unsafe-swiftshader", "--use-angle=swiftshader", "--allow-file-access-from-files"),
    *("--disable-background-networking", "--disable-component-update"),
    *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
]


def opened(page, *options, address=""):
    """What Chromium prints for a page with this text. The page's console must stay empty."""
    Path("driven.html").write_text(page, "utf-8")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        url = Path("driven.html").absolute().as_uri() + address
        words = [CHROMIUM, *_FLAGS, f"--user-data-dir={profile}", *options, url]
        done = subprocess.run(words, capture_output=True, text=True, timeout=300, check=True)
    said = [k for k in done.stderr.splitlines() if "CONSOLE" in k and "GPU stall" not in k]
    if said:
        raise RuntimeError(f"the page wrote to its console: {said}")
    return done.stdout


def shown_by(page, *options, address=""):
    """The JSON that a page leaves as its body."""
    dom = opened(page, "--dump-dom", *options, address=address)
    return json.loads(html.unescape(re.search(r"<body>(.*)</body>", dom, re.DOTALL)[1]))


def evaluated(path, script, address=""):
    """What the body of a JavaScript function returns, when it runs at the end of a page."""
    start = Path(path).read_text("utf-8").rpartition("</body>")[0]
    ending = f"document.body.replaceChildren(JSON.stringify((() => {{{script}}})()));"
    return shown_by(f"{start}<script>{ending}</script></body>", address=address)
