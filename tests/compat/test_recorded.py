"""Against the answers recorded from R. These need no R."""

import pytest

import r_reference
from compat import table
from compat.suites import SUITES

RECORDS = {
    case.label: (suite, case, theirs)
    for name, suite in SUITES.items()
    for case, theirs in r_reference.load(name)
}


@pytest.mark.parametrize("label", RECORDS)
def test_matches_recorded_r(label):
    suite, case, theirs = RECORDS[label]
    checks = suite.check(case, theirs)
    assert checks
    assert all(check.passed for check in checks), table(checks)


def test_every_case_is_recorded():
    assert list(RECORDS) == [case.label for suite in SUITES.values() for case in suite.cases()]


def test_the_recorded_scripts_are_the_courses():
    for case in SUITES["course"].cases():
        assert RECORDS[case.label][1] == case
