"""The picture of each guide in the manual, drawn by the guide's own code.

python examples/figures/guides.py [guide ...]    # rewrites docs/guides/*.png
"""

import os
import re
import shutil
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image

ROOT = Path(__file__).resolve().parents[2]
GUIDES = sorted((ROOT / "docs" / "guides").glob("*.md"))


def draw(guide):
    """Run a guide in the current folder, and return its one figure."""
    Path("examples").mkdir(exist_ok=True)
    for scan in (ROOT / "examples").glob("*.tif"):
        shutil.copy(scan, "examples")
    (code,) = re.findall(r"^```python\n(.*?)^```", guide.read_text("utf-8"), re.S | re.M)
    plt.close("all")
    exec(compile(code, guide.name, "exec"), {"__name__": "__main__"})
    (number,) = plt.get_fignums()
    return plt.figure(number)


def main(names):
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for guide in GUIDES:
            if guide.stem in names or not names:
                draw(guide).savefig("full.png", dpi=80, bbox_inches="tight")
                with Image.open("full.png") as picture:  # a palette takes a third of the bytes
                    picture.convert("RGB").quantize().save(guide.with_suffix(".png"), optimize=True)
        os.chdir(ROOT)


if __name__ == "__main__":
    main(sys.argv[1:])
