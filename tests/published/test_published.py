import dataclasses
import importlib
import math
import pickle
import subprocess
import sys

import pytest

import effcond as ec
from effcond.published.__main__ import main
from effcond.published.case import last_digit


@pytest.mark.parametrize("case", ec.published.cases(), ids=str)
def test_published(case):
    case.check()


def test_every_departure_from_the_print_has_a_reason():
    cases = ec.published.cases()
    assert len({str(case) for case in cases}) == len(cases)
    assert len({case.source for case in cases}) == 5
    for case in cases:
        assert 0 < case.tolerance < math.inf
        assert bool(case.note) == (case.status != "digits")
        assert (case.expected != case.printed) == (case.status in ("misprint", "noise"))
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
