"""Make the README's pictures again, from the demo: make pictures. It needs Chromium."""

import sys
import tempfile
from pathlib import Path

from PIL import Image

HERE = Path(__file__).parent
sys.path.append(str(HERE.parents[1] / "tests"))
from browser import chromium  # noqa: E402

# Each picture's page, and the height of it to show.
PICTURES = {"report.jpg": ("sub-01.html", 860), "gallery.jpg": ("group.html", 500)}
WIDTH = 1100
LOADED = "new Promise((done) => setTimeout(done, 1000))"


def main(output_dir: Path) -> None:
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch,
        chromium(Path(scratch, "profile")) as browser,
    ):
        for name, (page, height) in PICTURES.items():
            size = {"width": WIDTH, "height": height, "deviceScaleFactor": 1, "mobile": False}
            browser.call("Emulation.setDeviceMetricsOverride", **size)
            browser.open(output_dir / page)
            browser.value(LOADED)
            browser.screenshot(shot := Path(scratch, "shot.png"))
            Image.open(shot).convert("RGB").save(HERE / name, quality=80)


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
