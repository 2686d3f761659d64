import dataclasses
import functools
import importlib
import math
import pickle
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

import effcond as ec
from effcond.published.__main__ import main
from effcond.published.case import STATUSES, last_digit

ROOT = Path(__file__).resolve().parents[2]
CASES = ec.published.cases()


@pytest.mark.parametrize("case", CASES, ids=str)
def test_published(case):
    case.check()


def test_every_departure_from_the_print_has_a_reason():
    cases = ec.published.cases()
    assert len({str(case) for case in cases}) == len(cases)
    assert len({case.source for case in cases}) == 6
    for case in cases:
        assert 0 < case.tolerance < math.inf
        assert bool(case.note) == (case.status != "digits")
        assert (case.expected != case.printed) == (case.status not in ("digits", "approximate"))
    assert pickle.loads(pickle.dumps(cases)) == cases


def test_the_last_printed_digit():
    assert [last_digit(text) for text in ("16.310", "15", "1.4880e-4")] == [1e-3, 1, 1e-8]


@pytest.mark.parametrize(
    ("method", "paper", "factor"),
    [("collocation", "kolodziej", 1 + 1e-8), ("network", "network", 1 + 1e-4)],
)
def test_a_perturbed_solver_makes_the_command_fail(monkeypatch, capsys, method, paper, factor):
    assert main([paper]) == 0 and "MISS" not in capsys.readouterr().out
    solver = importlib.import_module(f"effcond.{method}")
    solve = solver.solve

    def perturbed(*arguments, **options):
        result = solve(*arguments, **options)
        return dataclasses.replace(result, tensor=result.tensor * factor)

    perturbed.__wrapped__, perturbed.__kwdefaults__ = solve, solve.__kwdefaults__
    monkeypatch.setattr(solver, "solve", perturbed)
    assert main([paper]) == 1
    report = capsys.readouterr().out
    assert "MISS" in report and "Error" not in report


def test_a_miss_or_a_nan_fails_the_check():
    case = ec.published.cases()[0]
    for wrong in (77.119, math.nan):
        with pytest.raises(AssertionError, match=r"Figure 3.*expected 77.117"):
            dataclasses.replace(case, _compute=lambda wrong=wrong: wrong).check()


def test_the_command_marks_misprints_on_any_terminal(monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    command = [sys.executable, "-m", "effcond.published", "Kolodziej"]
    out = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout
    assert "2 misprint" in out and "expected 1.488e-05" in out


def test_an_unknown_paper_is_an_error(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["rayleigh"])
    assert "Grove" in capsys.readouterr().err


def answering(case, value):
    return dataclasses.replace(case, _compute=lambda: value)


def test_no_case_passes_for_zero_or_for_an_error_of_a_fifth_of_a_percent():
    for case in CASES:
        assert abs(case.expected) > case.tolerance and answering(case, case.reference).check()
        for factor in (0, 0.998, 1.002):
            with pytest.raises(AssertionError):
                answering(case, factor * case.reference).check()


def test_a_margin_is_small_and_a_converged_value_is_counted_once():
    for case in CASES:
        if case.source.startswith("Mierzwiczak"):
            assert case.tolerance < 0.01 * case.expected
    noise = [case.expected for case in CASES if case.status == "noise"]
    assert len(set(noise)) == len(noise) == 9


def scaled(result):
    """A result, a field or a number, 1% too large."""
    if not isinstance(result, ec.Result):
        return 1.01 * result
    names = [name for name in ("tensor", "lower", "upper") if getattr(result, name) is not None]
    return dataclasses.replace(result, **{name: 1.01 * getattr(result, name) for name in names})


@pytest.mark.parametrize(
    ("module", "function", "labels"),
    [
        ("network", "solve", r"Figure \d, k"),
        ("collocation", "solve", r"perrins|M=.*, k|N1=.*, k|k=1.24|bcc fraction=0.1 ratio=10$"),
        ("fem", "solve", r"0.75 ratio=2, elements"),
        ("bounds", "solve", r"0.75 ratio=50 half width=0.06, (lower|upper|estimate)"),
        ("heat.newton", "solve", r"t=50 |step=10 "),
        ("models.off_axis", "plain", r"Table 3.4"),
    ],
)
def test_an_error_of_one_percent_in_a_solver_fails_its_cases(monkeypatch, module, function, labels):
    solver = importlib.import_module(f"effcond.{module}")
    right = getattr(solver, function)
    wrong = functools.wraps(right)(lambda *given, **options: scaled(right(*given, **options)))
    monkeypatch.setattr(solver, function, wrong)
    chosen = [case for case in ec.published.cases() if re.search(labels, case.label)]
    assert chosen
    for case in chosen:
        with pytest.raises(AssertionError, match="computed"):
            case.check()


def test_the_report_and_the_manual_count_by_status(capsys):
    counts = Counter(case.status for case in CASES if case.source == "Kołodziej")
    assert main(["kolodziej"]) == 0
    out, confirmed = capsys.readouterr().out, counts["digits"] + counts["approximate"] + 2
    assert f"\n{confirmed} of {counts.total()} figures reproduced" in out
    assert all(f"{counts[status]} {status}" in out for status in STATUSES)
    manual = (ROOT / "docs" / "published.md").read_text("utf-8")
    papers = Counter(case.status for case in CASES if case.source != "Kushch")
    book = Counter(case.status for case in CASES) - papers
    for status in STATUSES:
        assert f'| `"{status}"` | {papers[status]} | {book[status]} |' in manual


@pytest.fixture
def generator(monkeypatch):
    pytest.importorskip("mpmath")
    monkeypatch.syspath_prepend(ROOT / "examples" / "references")
    return importlib.import_module("generate")


def test_the_script_gives_the_stored_references(generator):
    for table in ec.published.tables():
        row, stored = generator.records(table._file)[-1], table._rows()[-1][1]
        assert generator.SOLVERS[table._file](row) == pytest.approx(stored, rel=2e-6)


def test_the_references_agree_with_values_from_other_programs():
    # Multipoles, and high-order primal and dual elements, written apart from the script.
    references = {case.label: case.reference for case in CASES}
    for label, value in {
        "Figure 8, k": "0.26144350",
        "Table 4, E=0.99 F=10 G=100 M=15, k": "0.169704950021",
        "Table 3, k=0.285 F=10 Bi=0.01, last E": "0.9011095066",
        "Table 1, fraction=0.785 ratio=50, perrins": "20.484906769",
        "Table 1, fraction=0.75 ratio=10 half width=0.06, upper": "5.8106",
        "Table 1, fraction=pi/4 ratio=50 half width=0.04, lower": "13.6734",
        "Table 3.1, simple fraction=0.5 ratio=100": "5.34926963",
        "Table 3.3, fcc fraction=0.7 ratio=1000": "10.77443296",
    }.items():
        assert references[label] == pytest.approx(float(value), abs=last_digit(value))
