"""Each signature or call that the manual quotes in its text fits the code."""

import ast
import inspect
import re
from pathlib import Path

import pytest

import effcond as ec
from effcond import heat, study

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MODULES = [ec, heat, ec.inverse, ec.models, ec.published]
CLASSES = [ec.Cell, ec.Image, ec.Mesh, ec.Result, heat.Problem, heat.Solution, study.Sweep]


def meanings(name):
    """The parameters of each public function, class or method that has this name."""
    found = [getattr(module, name) for module in MODULES if name in module.__all__]
    found += [getattr(owner, name) for owner in CLASSES if hasattr(owner, name)]
    signatures = [inspect.signature(each).parameters for each in found if callable(each)]
    return [{key: p for key, p in each.items() if key != "self"} for each in signatures]


def misfit(quoted, parameters):
    """Why the quoted arguments do not fit the parameters, or None."""
    # `name=` alone shows a keyword, and `*` starts those that go by keyword only.
    text = re.sub(r"=(?=\s*(,|$))", "=...", quoted.replace("…", "..."))
    starred = re.search(r"(^|, )\*,", text)
    text = re.sub(r"(?<=[\w)\]]), \.\.\.$|(?<!\S)\*, ", "", text)
    call = ast.parse(f"f({text})", mode="eval").body
    by_place = [key for key, p in parameters.items() if p.kind is p.POSITIONAL_OR_KEYWORD]
    open_ended = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
    if len(call.args) > len(by_place):
        return "too many positional arguments"
    names = [getattr(argument, "id", None) for argument in call.args]
    for name, actual in zip(names, by_place, strict=False):
        if name in parameters and name != actual:
            return f"{name} stands in the place of {actual}"
    is_signature = bool(names) and names == by_place[: len(names)]
    for place, keyword in enumerate(call.keywords, len(names)):
        if keyword.arg not in parameters:
            if keyword.arg and not open_ended:
                return f"there is no {keyword.arg}"
            continue
        shown = getattr(keyword.value, "value", ...)
        is_default = is_signature and shown == parameters[keyword.arg].default
        # `f(a, b=0)` with b's default reads as a signature, in which b is the second argument.
        if is_default and not starred and by_place[place : place + 1] != [keyword.arg]:
            return f"{keyword.arg} cannot be passed in that place"
        if (
            starred
            and is_signature
            and isinstance(keyword.value, ast.Constant)
            and shown is not ...
            and not is_default
        ):
            return f"the default of {keyword.arg} is not {shown!r}"
    return None


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manual(page):
    text = re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.DOTALL | re.MULTILINE)
    wrong = {}
    for span in re.findall(r"`([^`]+)`", text):
        call = re.fullmatch(
            r"(?!np\.)[\w.]*?(\w+)\(([^()]*(?:\([^()]*\)[^()]*)*)\)", " ".join(span.split())
        )
        reasons = [misfit(call[2], each) for each in meanings(call[1])] if call else []
        if reasons and all(reasons):
            wrong[span] = reasons
    assert not wrong


@pytest.mark.parametrize(
    "quoted",
    ["center, size, degrees=0", "size, center", "center, size, *, degrees=1", "c, s, angle="],
)
def test_the_check_finds_a_wrong_signature(quoted):
    assert misfit(quoted, meanings("Rectangle")[0])


@pytest.mark.parametrize("module", MODULES, ids=lambda module: module.__name__)
def test_help_shows_types_by_their_short_names(module):
    for name in module.__all__:
        value = getattr(module, name)
        if inspect.isfunction(value) or (inspect.isclass(value) and "__init__" in vars(value)):
            assert not re.search(r"numpy\.|typing\.|effcond\.", str(inspect.signature(value))), name
