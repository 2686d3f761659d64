"""Run every speed and memory benchmark beside its peer, each in a process of its own.

    python examples/benchmarks/run_all.py [--full]

``--full`` adds the peers at 256³ and a 512³ image. The exit status is 1 if a script crashes or
finds a wrong answer. It does not depend on speed or memory.
"""

import subprocess
import sys
from pathlib import Path

RUNS = [
    ["imports.py"],
    ["images.py", *sys.argv[1:]],
    ["ranks.py", "--cases", "ratio 100"],
    ["fibers.py", "arrays", "many"],
    ["spheres.py"],
    ["particles.py", "platelets", "others", "tables", "packings"],
    ["cells.py"],
    ["shapes.py", "speed"],
    ["elements.py"],
    ["bounds.py"],
    ["heat.py"],
    ["heat_audit.py"],
    ["studies.py", "workers", "packings"],
]


def main():
    failed = []
    for script, *arguments in RUNS:
        print(f"\n{script}", flush=True)
        command = [sys.executable, Path(__file__).with_name(script), *arguments]
        if subprocess.run(command).returncode:
            failed.append(script)
    return f"\nCrashed or gave a wrong answer: {', '.join(failed)}" if failed else 0


if __name__ == "__main__":
    sys.exit(main())
