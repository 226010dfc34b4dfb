"""`@pytest.mark.long` leaves a test, or one case of it, to `pytest --all`."""

import pytest


def long_but(values, *quick):
    """The values of a parameter, of which only the `quick` ones run by default."""
    values = list(values)
    assert all(value in values for value in quick)
    return [
        pytest.param(
            *value if isinstance(value, tuple) else [value], marks=() if value in quick else pytest.mark.long
        )
        for value in values
    ]


def pytest_addoption(parser):
    parser.addoption("--all", action="store_true", help="run the long tests too")


def pytest_configure(config):
    config.addinivalue_line("markers", "long: runs with --all only")


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    # A test that is asked for by name runs.
    if config.getoption("--all") or any("::" in argument for argument in config.args):
        return
    config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("long")])
    items[:] = [item for item in items if not item.get_closest_marker("long")]
