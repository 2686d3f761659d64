"""``python -m effcond.published``: printed against computed values; exits with 1 on a miss."""

import argparse
import io
import itertools
import sys
import textwrap
from collections import Counter, defaultdict
from collections.abc import Sequence

from effcond.published import Case, Table, measurements, tables
from effcond.published.case import REPRODUCED, STATUSES


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m effcond.published", description=__doc__)
    parser.add_argument("paper", nargs="?", default="", help="only sources that start with this")
    parser.add_argument(
        "--measurements",
        action="store_true",
        help="compare predictions with the laboratory instead",
    )
    given = parser.parse_args(arguments)
    paper = given.paper
    if given.measurements:
        _compare(
            [case for case in measurements() if _folded(case.source).startswith(_folded(paper))]
        )
        return 0  # a miss here is the model's or the measurement's, and not a solver's fault
    chosen = [table for table in tables() if _folded(table.source).startswith(_folded(paper))]
    if not chosen:
        sources = dict.fromkeys(table.source for table in tables())
        parser.error(f"no source starts with {paper!r}; they are: {'; '.join(sources)}")
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for table in chosen:
        group = "Kushch's book" if table.source == "Kushch" else "The papers of the methods"
        counts[group].update(_report(table))
    for group, verdicts in counts.items():
        _summarize(group, verdicts)
    return int(any(verdicts["MISS"] for verdicts in counts.values()))


def _compare(cases: list[Case]) -> None:
    """Print each measurement beside its prediction."""
    for note, group in itertools.groupby(cases, lambda case: f"{case.citation}. {case.note}"):
        print(textwrap.fill(note, 100))
        for case in group:
            predicted = case.compute()
            print(
                f"  {case.label}: measured {case.printed:g} ± {case.tolerance:.2g}, predicted "
                f"{predicted:.3g} ({predicted / case.printed - 1:+.0%}): "
                f"{'agrees' if case._accepts(predicted) else 'MISSES'}",
                flush=True,
            )


def _summarize(group: str, counts: Counter[str]) -> None:
    print(f"{group}:")
    others = [status for status in STATUSES if status not in REPRODUCED]
    for title, statuses in (("reproduced", REPRODUCED), ("held to a reference value only", others)):
        parts = ", ".join(f"{counts[status]} {status}" for status in statuses)
        print(f"{sum(counts[s] for s in statuses)} of {counts.total()} figures {title}: {parts}")
    print(f"{counts['MISS']} of {counts.total()} computed wrongly")


def _report(table: Table) -> list[str]:
    """Print one table, and return the verdict on each of its cases."""
    cases = table.cases()
    width = max(len(case.label) for case in cases)
    notes = list(dict.fromkeys(case.note for case in cases if case.note))
    print(f"{table.source}: {table.title}")
    print(textwrap.fill(f"{table.citation}. {table.note}", 100))
    print(f"{'':{width}} {'printed':>11} {'computed':>13} {'tolerance':>9} {'reference':>13}")
    verdicts = []
    for case in cases:
        computed, verdict, trouble = _judged(case)
        mark = f" [{notes.index(case.note) + 1}]" if case.note else ""
        right = f", expected {case.expected:.9g}" if case.status == "misprint" else ""
        print(
            f"{case.label:{width}} {case.printed:11.8g} {computed:13.8g} {case.tolerance:9.2g} "
            f"{case.reference:13.8g}  {verdict}{mark}{right}{trouble}",
            flush=True,
        )
        verdicts.append(verdict)
    for number, note in enumerate(notes, 1):
        print(textwrap.fill(f"[{number}] {note}", 100))
    print()
    return verdicts


def _judged(case: Case) -> tuple[float, str, str]:
    try:
        computed = case.compute()
    except Exception as error:  # one broken solver must not hide the state of the others
        return float("nan"), "MISS", f": {type(error).__name__}: {error}"
    return computed, case.status if case._accepts(computed) else "MISS", ""


def _folded(name: str) -> str:
    return name.casefold().replace("ł", "l")


if __name__ == "__main__":
    if isinstance(sys.stdout, io.TextIOWrapper):  # not every terminal has Polish letters
        sys.stdout.reconfigure(errors="replace")
    sys.exit(main())
