import codecs
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kershaw
from kershaw.solver.problem.fields import Field, sample

CLEAN = """# Größe in µm
final_time = 0.5
[[layer]]
z = [0, 1]
sigma_s = "1 + z^2"
scattering = { henyey_greenstein = 0.5 }
[[layer]]
z = [1, 2]
sigma_a = 0.25
[left]
type = "beam"
mu = 0.5
"""


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("problems") / "slab.toml"

    def read(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return kershaw.read_problem(path)

    return read


@pytest.mark.parametrize(
    "content",
    [
        *(
            CLEAN.encode(x)
            for x in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
        ),
        codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("sigma_", "Sigma_")
        .replace("layer", "LAYER")
        .replace("beam", "Beam")
        .replace("type", "Type"),
    ],
    ids=range(10),
)
def test_a_file_as_people_save_it_equals_a_clean_one(read, content):
    assert read(content) == read(CLEAN)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("sigma_a", "sigma_aa", "layer 2: unknown key 'sigma_aa': did you mean 'sigma_a'"),
        ("z = [1, 2]", "z = [1.1, 2]", "layer 2: z: a gap"),
        ("z = [1, 2]", "z = [0.9, 2]", "layer 2: z: an overlap"),
        ("0.25", "-0.25", "layer 2: sigma_a: .*negative"),
        ("0.25", "nan", "sigma_a: .*not finite"),
        ("1 + z^2", "z - 0.5", "layer 1: sigma_s: .*negative at z = 0"),
        ("1 + z^2", "1/z", "sigma_s: .*not finite"),
        ("1 + z^2", "mu", "unknown name 'mu'"),
        ("1 + z^2", "__import__('os').getcwd()", "not allowed"),
        ("1 + z^2", "z.real", "may hold only"),
        ("1 + z^2", "9^9^9^9", "not finite"),
        ("1 + z^2", "z+" * 2000 + "z", "limit of 2000"),
        ("henyey_greenstein = 0.5", 'kernel = "(1 + mu)/2"', "not symmetric"),
        ("henyey_greenstein = 0.5", 'kernel = "1"', "not normalised"),
        ("henyey_greenstein = 0.5", "legendre = [2, 0.5]", "not normalised"),
        ('"beam"\nmu = 0.5', '"periodic"', "left: .*periodic"),
        ('"beam"', '"baem"', "did you mean 'beam'"),
        ("mu = 0.5", "mu = 0", "left: mu"),
        ("final_time = 0.5", "", "final_time: this is required"),
        ("final_time = 0.5", "final_time = ", "not valid TOML"),
        ("# G", "#" * 2**21, "larger than the limit"),
    ],
    ids=lambda text: text[:24],
)
def test_an_error_names_the_file_the_key_and_the_cause(read, old, new, message):
    with pytest.raises(kershaw.ProblemError, match=f"slab.toml: .*{message}"):
        read(CLEAN.replace(old, new))


def test_a_missing_file_suggests_a_built_in_name():
    with pytest.raises(kershaw.ProblemError, match="did you mean 'plane-source'"):
        kershaw.read_problem("plane-sorce")


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2*z^2", 18),
        ("2^-z^2*512", 1),
        ("1/2/z", 1 / 6),
        ("1 < z <= 3", 1),
        ("where(z > 3, 1, PI)", math.pi),
        ("-1*(1 - z)", 2),
    ],
)
def test_formulas_read_as_mathematics(text, value):
    assert sample(Field.of(text, ("z",)).whole, {"z": 3.0}) == pytest.approx(value, rel=1e-15)


WORDS = """z t mu pi 0 1 2.5 1e308 + - * / ^ ( ) , < >= exp( log( min( where( sqrt( if else not
lambda : . 1j True"""
FORMULAS = st.lists(st.sampled_from(WORDS.split()), max_size=9).map(" ".join) | st.text(max_size=20)
NAMES = """final_time layer z sigma_s source scattering initial psi left type mu kernel legendre
point_mass x"""
KEYS = st.sampled_from(NAMES.split())
LEAVES = (
    st.floats()
    | st.integers()
    | st.booleans()
    | st.dates()
    | FORMULAS
    | st.sampled_from(["steady", "beam", "inflow"])
)
VALUES = st.recursive(
    LEAVES, lambda x: st.lists(x, max_size=3) | st.dictionaries(KEYS, x, max_size=3), max_leaves=5
)


def ends_well(make):
    try:
        return isinstance(make(), kershaw.Problem)
    except kershaw.KershawError as error:
        return bool(str(error))


@settings(max_examples=400)
@given(FORMULAS)
def test_any_formula_ends_in_a_problem_or_our_error(text):
    assert ends_well(lambda: kershaw.Problem(final_time=1, layer={"z": [0, 1], "source": text}))


@settings(max_examples=400)
@given(st.dictionaries(KEYS, VALUES, max_size=1), st.dictionaries(KEYS, VALUES, max_size=1))
def test_any_table_ends_in_a_problem_or_our_error(top, layer):
    assert ends_well(
        lambda: kershaw.Problem(**{"final_time": 1, "layer": {"z": [0, 1], **layer}, **top})
    )


@settings(max_examples=300)
@given(st.integers(0, len(CLEAN)), st.integers(0, 12), st.binary(max_size=4))
def test_any_damaged_file_ends_in_a_problem_or_our_error(read, start, length, inserted):
    data = CLEAN.encode()
    assert ends_well(lambda: read(data[:start] + inserted + data[start + length :]))
