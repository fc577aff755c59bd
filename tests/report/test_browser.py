import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
FLAGS = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
FLAGS += "--disable-component-update --disable-sync --allow-file-access-from-files --dump-dom"
# The report allows no script, so a page around it does the measuring.
FRAMES = """<iframe width=360 src="out/report.html"></iframe><iframe width=1280 src="out/report.html"></iframe>
<script>onload = () => document.title = JSON.stringify([...document.querySelectorAll("iframe")].map(frame => {
  const page = frame.contentDocument, root = page.documentElement;
  return [root.scrollWidth - root.clientWidth, [...page.images].map(image => image.naturalWidth), page.images.length,
          page.querySelectorAll("script, marquee").length, page.body.innerText.includes("marquee")];
}))</script>"""


@pytest.mark.skipif(BROWSER is None, reason="needs Chromium")
def test_a_report_fits_a_phone_and_a_desktop_and_keeps_markup_as_text(cli, tmp_path):
    rows = "".join(f"2024-01-{1 + hour // 24:02}T{hour % 24:02}:00Z,{hour % 7}\n" for hour in range(24 * 21))
    Path("sun.csv").write_text("time,<marquee>sun</marquee> kW\n" + rows)
    cli.json("evaluate", "DeadlineSupply", "--policy", "due_now", "--set", "supply=sun.csv", "--out", "out")
    Path("frames.html").write_text(FRAMES)
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    page = (tmp_path / "frames.html").as_uri()
    command = [BROWSER, *FLAGS.split(), *as_root, f"--user-data-dir={tmp_path / 'profile'}", page]
    shown = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout
    frames = json.loads(re.search("<title>(.*)</title>", shown)[1])
    assert len(frames) == 2
    for overflow, widths, images, injected, as_text in frames:
        assert (overflow, images, injected, as_text) == (0, 3, 0, True)
        assert min(widths) > 0
