"""``python -m polyapost_py.compat``, and the answers that come with it."""

import json
import sys

import numpy as np
import pytest

import polyapost_py as pp
import r_reference
from polyapost_py.compat import session
from polyapost_py.compat.__main__ import main
from polyapost_py.compat.suites import ANSWERS, INSTALLED, LONGEST_LINE


def test_the_installed_answers_are_the_short_ones_of_the_reference():
    for name in INSTALLED:
        short = [
            x for x in r_reference.path(name).read_text().splitlines() if len(x) <= LONGEST_LINE
        ]
        assert (ANSWERS / f"{name}.jsonl").read_text().splitlines() == short
        assert len(short) > 5
    assert sum(path.stat().st_size for path in ANSWERS.iterdir()) < 300_000


def test_without_r_the_recorded_answers_are_checked(monkeypatch, capsys, tmp_path):
    monkeypatch.setattr(session, "missing", lambda package: "R is not installed")
    assert main(["--only", "stream", "--save", str(tmp_path / "r.json")]) == 0
    assert "live: not run, because R is not installed" in capsys.readouterr().out
    saved = json.loads((tmp_path / "r.json").read_text())
    assert saved["passed"] and saved["seeds"]["rnorm: stream"] == -5
    assert "R, recorded" in saved["versions"] and "R" not in saved["versions"]
    assert "R" not in session.versions()
    assert main(["--live"]) == 2

    monkeypatch.setattr(pp.RStream, "rnorm", lambda self, n, mean, sd: np.zeros(n))
    monkeypatch.delattr(pp.RStream, "rbeta")
    assert main(["--only", "stream"]) == 1
    printed = capsys.readouterr().out
    assert all(part in printed for part in ("rnorm", "AttributeError", "Verdict: DIFFERENT"))


@pytest.mark.survey
def test_with_r_it_is_called_too(monkeypatch, capsys):
    wrong = INSTALLED["stream"]._replace(observe=lambda case: {"values": 0, "state": 0})
    monkeypatch.setitem(INSTALLED, "stream", wrong)
    assert main(["--only", "stream"]) == 1
    assert "stream, live: 0 of" in capsys.readouterr().out


def test_a_report_that_cannot_be_saved_is_refused_before_the_checks(tmp_path, capsys):
    with pytest.raises(SystemExit):
        main(["--save", str(tmp_path / "r.txt")])
    assert "give a .html or .json file" in capsys.readouterr().err


@pytest.mark.survey
def test_without_r_or_rpy2_the_reason_is_given(monkeypatch):
    monkeypatch.setattr("rpy2.situation.get_r_home", lambda: None)
    assert session.missing.__wrapped__("survey") == "R is not installed"
    monkeypatch.setattr("rpy2.situation.get_r_home", lambda: 1 / 0)
    assert "cannot load this R (division by zero)" in session.missing.__wrapped__("survey")
    monkeypatch.setitem(sys.modules, "rpy2", None)
    assert "rpy2 is not installed" in session.missing.__wrapped__("survey")
