"""Run every speed and memory benchmark beside its peer, each in a process of its own.

    python examples/benchmarks/run_all.py [--full]

``--full`` adds the peers at 256³ and a 512³ image. The exit status is 1 if a target is missed.
"""

import subprocess
import sys
from pathlib import Path

RUNS = [
    ["imports.py"],
    ["images.py", *sys.argv[1:]],
    ["fibers.py", "arrays", "many"],
    ["cells.py"],
    ["elements.py"],
    ["bounds.py"],
    ["heat.py"],
    ["studies.py", "workers", "packings"],
]


def main():
    failed = []
    for script, *arguments in RUNS:
        print(f"\n{script}", flush=True)
        command = [sys.executable, Path(__file__).with_name(script), *arguments]
        with subprocess.Popen(command, stdout=subprocess.PIPE, encoding="utf-8") as run:
            for line in run.stdout:
                print(line, end="", flush=True)
                failed += [line.rstrip()] * ("MISSED" in line)
        failed += [f"{script} crashed"] * (run.returncode != 0)
    print("", *failed or ["No target was missed."], sep="\n")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
