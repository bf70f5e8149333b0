"""Tests that need R or the dev extra skip with a reason, or fail under ``--require``."""

import importlib.util

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.register_profile("long", settings.get_profile("seeded"), max_examples=600)
settings.load_profile("seeded")

NEEDS = ("polyapost", "survey", "svrep", "mitools", "mitml", "convey", "surveytable", "dev")


def pytest_addoption(parser):
    parser.addoption(
        "--require",
        nargs="?",
        const=",".join(NEEDS),
        default="",
        help=f"fail, not skip, when one of these is missing: {','.join(NEEDS)} (default: all)",
    )


def pytest_configure(config):
    unknown = set(filter(None, config.getoption("--require").split(","))) - set(NEEDS)
    if unknown:
        raise pytest.UsageError(f"--require takes {','.join(NEEDS)}, not {sorted(unknown)}")


def _missing(marker):
    if marker.name == "dev":
        absent = [name for name in marker.args if importlib.util.find_spec(name) is None]
        return f"{absent[0]} is not installed; it is in the dev extra" if absent else None
    from polyapost_py.compat.session import missing

    return missing(marker.name)


def pytest_runtest_setup(item):
    for marker in item.iter_markers():
        reason = _missing(marker) if marker.name in NEEDS else None
        if reason and marker.name in item.config.getoption("--require").split(","):
            pytest.fail(reason, pytrace=False)
        if reason:
            pytest.skip(reason)
