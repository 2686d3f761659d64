"""The command ``effcond``: scans in; a summary, a table and a report out."""

import io
import signal
import sys
from collections.abc import Sequence

from effcond.cli.arguments import parse
from effcond.errors import InputError

FAILED, MISUSED, INTERRUPTED = 1, 2, 130  # exit statuses


def main(words: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # not every terminal has every letter
            stream.reconfigure(errors="backslashreplace")
    # A batch system stops a job with this signal. Treat it as Ctrl-C.
    handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        arguments = parse(sys.argv[1:] if words is None else words)
        from effcond.cli.batch import Batch  # loads SciPy, which --help need not wait for

        return FAILED if Batch(arguments).run() else 0
    except (InputError, ImportError, OSError) as error:
        print(f"effcond: error: {error}", file=sys.stderr)
        return MISUSED
    except KeyboardInterrupt:
        return INTERRUPTED
    finally:
        signal.signal(signal.SIGTERM, handler)
