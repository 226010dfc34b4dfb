"""Leaves the long tests to `pytest --all`, so that the default run fits in CI.

`@pytest.mark.long` leaves a test out. `@pytest.mark.long(but=[...])` keeps the cases whose ids match.
"""

from fnmatch import fnmatchcase

import pytest


def pytest_addoption(parser):
    parser.addoption("--all", action="store_true", help="run the long tests too")


def pytest_configure(config):
    config.addinivalue_line("markers", "long(but=()): runs with --all only, but for the cases that match")


def is_in_sample(item):
    mark = item.get_closest_marker("long")
    return not mark or any(fnmatchcase(item.callspec.id, kept) for kept in mark.kwargs.get("but", ()))


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    # A test that is asked for by name runs.
    if config.getoption("--all") or any("::" in argument for argument in config.args):
        return
    config.hook.pytest_deselected(items=[item for item in items if not is_in_sample(item)])
    items[:] = filter(is_in_sample, items)
