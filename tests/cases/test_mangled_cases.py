"""Whatever a case file holds, it gives a case or an `InputError`."""

import io
import re
from contextlib import suppress

import numpy as np
import pytest
from helpers import ROOM, command, write_case
from hypothesis import given, settings
from hypothesis import strategies as st

import gpulbm
from gpulbm import InputError
from gpulbm.io import estimate_case, load_case
from tests.mangling import mangled

SEEDED = settings(derandomize=True, deadline=None, database=None, max_examples=400)
pytestmark = pytest.mark.filterwarnings("ignore::gpulbm.GpulbmWarning", "ignore::RuntimeWarning")

# The room, with the keys that it leaves at their defaults
FULL = (
    ROOM.replace('name = "air"', "gamma = 1.4\ndensity = 1.2\ntemperature = 293.0\ngas_constant = 287.0")
    .replace("spacing = 0.04", "spacing = 0.04\norigin = [0.0, 0.0, 0.0]")
    .replace('steps = 60\nbackend = "cpu"', 'until = 0.004\nbackend = "numpy"\ntau = 0.5\ndtype = "float32"')
    .replace("[output]", "[output]\nstride = 2\nregion = { lower = [0, 0, 0], upper = [1, 1, 1] }")
    .replace("[[sources]]", '[[obstacles]]\ntype = "cylinder"\ncenter = [0.1, 0.1, 0.1]\nradius = 0.05\n'
             'axis = "z"\nlength = 0.1\nimpedance = 2\n[[sources]]')
    .replace("lattice", "format_version = 1\nlattice")
)  # fmt: skip
VALUES = list(re.finditer(r'(?<=[ \[])\d[\d.e-]*|(?<== )("\w+"|\[.*?\]|\{.*\})', FULL))
ODD_VALUES = [
    *("0", "-1", "1", "0.5", "1e-320", "1e-300", "1e-30", "1e18", "1e30", "1e300", "1.7e308", "inf", "nan"),
    *(str(2**63 - 1), str(2**63), "9" * 300, "9" * 400, "9" * 5000, "0x" + "f" * 5000),
    *("true", '""', '"\\u0000"', '"1/0"', f'"{"9" * 400}/1"', "1979-05-27", "07:32:00"),
    *("[]", "[[]]", "[1, 2]", "[1, 2, 3, 4]", '["a"]', "[{}]", "{}", "{ type = [] }", "[" * 200 + "]" * 200),
]
SYNTAX = [piece.encode() for piece in ('"', "'", '"""', "[", "]", "[[", "{", "}", "\n", "=", ".", "#", "\\")]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("cases") / "case.toml"


def check(path):
    try:
        case = load_case(path)
    except InputError as error:
        assert path.name in str(error)
        return
    with suppress(InputError):
        assert estimate_case(case)["steps"] == case.steps


def test_the_case_to_be_mangled_is_sound(path):
    path.write_text(FULL, encoding="utf-8")
    assert estimate_case(load_case(path))["fits"]


@SEEDED
@given(mangled(FULL.encode(), SYNTAX) | mangled(FULL.encode("utf-16")))
def test_mangled_bytes(path, file):
    path.write_bytes(file)
    check(path)


@SEEDED
@given(st.dictionaries(st.integers(0, len(VALUES) - 1), st.sampled_from(ODD_VALUES), min_size=1, max_size=2))
def test_odd_values(path, changes):
    text = FULL
    for index, value in sorted(changes.items(), reverse=True):
        text = text[: VALUES[index].start()] + value + text[VALUES[index].end() :]
    path.write_text(text, encoding="utf-8")
    check(path)


def npy_bytes():
    np.save(file := io.BytesIO(), np.zeros((13, 11, 7), bool))
    return file.getvalue()


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")
@settings(SEEDED, max_examples=200)
@given(mangled(npy_bytes()[:128], [b"(", b"'", b"-", b"9" * 30, b"\n ", b"[]"]))
def test_a_mangled_array(path, header):
    path.with_name("mask.npy").write_bytes(header + npy_bytes()[128:])
    path.write_text(FULL + '[[obstacles]]\ntype = "mask"\nfile = "mask.npy"', encoding="utf-8")
    check(path)


@pytest.mark.parametrize("number", ["9" * 5000, "9" * 400, "0x" + "f" * 5000], ids=["5000", "400", "hex"])
def test_a_huge_integer_is_refused_with_its_line(number, tmp_path):
    case = write_case(tmp_path, ("steps = 60", f"steps = {number}"))
    assert re.search("line 11: .*too many digits", command("run", case, "--dry-run", status=2).stderr)


@pytest.mark.parametrize(
    "make",
    [gpulbm.Tone, gpulbm.Absorbing, lambda n: gpulbm.Grid(n, 1), lambda n: gpulbm.Monopole([-n], abs)],
)
def test_a_huge_integer_is_refused_in_python(make):
    with pytest.raises(InputError, match="about 5000 digits"):
        make(3 * 10**4999)


def test_a_fault_after_a_value_of_many_lines_is_placed(tmp_path):
    """Parsing anew after each of these lines would take hours."""
    notes = "notes = [ # [\n" + '"]", \'[\', \'\'\'\n]\'\'\', """\\"""\n""",\n' * 10_000 + "]\n"
    with pytest.raises(InputError, match=r"(?s)line 8: grid\.notes"):
        load_case(write_case(tmp_path, ("spacing", notes + "spacing")))
    with pytest.raises(InputError, match=r"line 30010: grid\.origin"):
        load_case(write_case(tmp_path, ("spacing", f"{notes}origin = {'9' * 400}\nspacing")))


@pytest.mark.parametrize("parts", [50, 100_000])
def test_a_key_of_endless_parts_is_refused(parts, tmp_path):
    with pytest.raises(InputError, match=r"line 8: .*(too deeply|too many parts)"):
        load_case(write_case(tmp_path, ("spacing", "a." * parts + "spacing")))


def test_a_huge_file_is_not_read(tmp_path):
    with (tmp_path / "fields.vtkhdf").open("wb") as file:
        file.truncate(1 << 30)
    with pytest.raises(InputError, match="too large for a case file"):
        load_case(tmp_path / "fields.vtkhdf")
