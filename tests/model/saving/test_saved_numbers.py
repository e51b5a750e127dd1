"""A saved model's answers read no number that may be tuned. See docs/saving.md."""

import os
import pickle
import shutil
import subprocess
import sys
from importlib import import_module

import numpy as np
import pytest
import saved_numbers
from numpy.testing import assert_allclose
from saved_numbers import FREE, MARK, PINS, ROOT, Package, answers


@pytest.fixture(scope="module")
def package():
    return Package()


@pytest.fixture(scope="module")
def traced(package):
    """The answers of all the golden models, and the numbers that were read for them."""
    found = {}
    return found, package.numbers_read(lambda: found.update(answers()))


@pytest.mark.slow
def test_marked_numbers_keep_their_values(package):
    assert package.marked() == PINS.read_text(encoding="utf-8").splitlines()


@pytest.mark.slow
def test_answers_read_only_marked_numbers(traced):
    _, read = traced
    # Labels are read in blocks only from pandas 3 on, which keeps them in Arrow.
    assert set(FREE) - {each.name for each in read} <= {"_BLOCK_ROWS"}
    unmarked = sorted(str(each) for each in read if not each.is_marked and each.name not in FREE)
    assert not unmarked, f"Save what these decide, or mark them {MARK} and add them to {PINS.name}."


@pytest.mark.slow
def test_the_free_numbers_change_no_answer(traced, tmp_path):
    expected, read = traced
    copy = shutil.copytree(ROOT, tmp_path / ROOT.name, ignore=shutil.ignore_patterns("*.pyc"))
    free = [each for each in read if each.name in FREE]
    for each in sorted(free, key=lambda each: -each.node.lineno):
        path = copy / each.path.relative_to(ROOT)
        lines = path.read_text(encoding="utf-8").splitlines()
        lines.insert(each.node.end_lineno, f"{each.name} = {FREE[each.name]}")
        path.write_text("\n".join(lines), encoding="utf-8")

    command = [sys.executable, saved_numbers.__file__, tmp_path / "answers.pkl"]
    subprocess.run(command, env=os.environ | {"PYTHONPATH": str(tmp_path)}, check=True)
    root, found = pickle.loads((tmp_path / "answers.pkl").read_bytes())
    assert root == copy
    for question, answer in expected.items():
        # Another order of sums changes the rounding, which is all that some stds consist of.
        rounding = 1e-6 * np.nanmax(np.abs(expected[question[0], "mean"]))
        for own, wanted in zip(parts_of(found[question]), parts_of(answer), strict=True):
            tolerance = rounding + 1e-3 * np.nanmax(np.abs(wanted))  # differences magnify it
            assert_allclose(own, wanted, rtol=0, atol=tolerance, err_msg=str(question))


def parts_of(answer):
    return answer if isinstance(answer, tuple) else (answer,)


SIZES = """
IMPORTED = 2
OF_MODULE = 3
BEHIND = 4
COMPUTED = [BEHIND]
IN_CALL = 5
UNREAD = 6
def table():
    return [IN_CALL]
TABLE = table()
"""
USER = """
from . import sizes
from .sizes import COMPUTED, IMPORTED as RENAMED, TABLE, UNREAD
DEFAULT = 7  # [saved format]
class Rule:
    attribute = 8
    other = 9
def answer(count=DEFAULT):
    if count < 0:
        return UNREAD
    return RENAMED, sizes.OF_MODULE, COMPUTED, TABLE, Rule().attribute
"""


def test_a_number_is_seen_however_it_is_reached(tmp_path, monkeypatch):
    root = tmp_path / "toy_numbers"
    root.mkdir()
    for name, source in {"__init__": "", "sizes": SIZES, "user": USER}.items():
        (root / f"{name}.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    toy = Package(root)
    read = toy.numbers_read(import_module("toy_numbers.user").answer)
    expected = {"IMPORTED", "OF_MODULE", "BEHIND", "IN_CALL", "DEFAULT", "attribute"}
    assert {each.name for each in read} == expected
    assert toy.marked() == ["user: DEFAULT = 7"]
