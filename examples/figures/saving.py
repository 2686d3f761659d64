"""Saves a figure in the folder named on the command line, by default ./output."""

import sys
from pathlib import Path


def save(figure, name):
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else "output")
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / f"{name}.png", dpi=150)
    print(folder / f"{name}.png")
