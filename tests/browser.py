"""Opening a page in headless Chromium."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
needs_chromium = pytest.mark.skipif(not CHROMIUM, reason="chromium is not on the PATH")
_FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --allow-file-access-from-files --dump-dom"
)
# A frame can be as narrow as a phone, which Chromium's own window cannot.
_FRAMES = """<!DOCTYPE html><meta charset="utf-8">{frames}<pre id="answer"></pre><script>
onload = () => answer.textContent = JSON.stringify(
  [...document.querySelectorAll("iframe")].map(frame => ({measure})(frame.contentDocument)));
</script>"""


def measure(page, widths, function, scratch):
    """What a JavaScript function of the page's document returns, at each width."""
    frames = "".join(
        f'<iframe src="{page.as_uri()}" width={w} height=800></iframe>' for w in widths
    )
    holder = scratch / "frames.html"
    holder.write_text(_FRAMES.format(frames=frames, measure=function))
    flags = [*_FLAGS.split(), f"--user-data-dir={scratch / 'profile'}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")
    done = subprocess.run(
        [CHROMIUM, *flags, holder.as_uri()], capture_output=True, text=True, timeout=120, check=True
    )
    return json.loads(html.unescape(re.search(r'id="answer">(.*?)</pre>', done.stdout)[1]))
