"""Damaged, oversized and code-like PRISM text ends in a result or in one of our errors."""

import random
import re
from pathlib import Path

import pytest

import markovclt as mc
from markovclt.errors import InputError, LimitError

pytestmark = pytest.mark.filterwarnings(
    "ignore::markovclt.AccuracyWarning", "ignore::markovclt.ModelWarning"
)

CTMC = """ctmc // two stations
const int N = M - 1;
const M = 3;
const double rate = 1.5e0;
const bool quick = true;
formula busy = n > 0 & !down;
label "full" = n = N;
global down : bool init false;
module first
  n : [0..N] init 0;
  [go] n < N -> rate : (n'=n+1) + 1/2 : true;
  [] busy -> (quick ? pow(2, n) : 1) : (n'=max(0, n-1));
  [] n = N => down -> 0.1 : (down'=!down) & (n'=mod(n+1, N));
endmodule
module second = first [n=m, go=come] endmodule
rewards "cost"
  busy : floor(n / 2) + log(8, 2);
  [go] true : 2;
  [] m > 0 : 1;
endrewards
"""
DTMC = """dtmc
const double p = 0.25;
module left
  x : [-1..1];
  [step] x < y -> p : (x'=x+1) + 1-p : (x'=-1);
  [step] x >= y -> (x'=round(x/2) - (x^2));
endmodule
module right
  y : [0..1];
  [step] true -> 0.5 : (y'=0) + 0.5 : (y'=1);
endmodule
init x = 0 & (y = 1 <=> x != 1) endinit
rewards [step] x = 0 : ceil(p); endrewards
"""
PROPERTIES = """const double T;
const int k = 1;
label "low" = n <= k;
"share": S=? [ "low" & !"full" ];
R{"cost"}=? [ S ] / "share"
P=? [ F<=T "full" {n=0}{max} ]
"worst": filter(max, R{1}=? [ C<=T ], "init");
"""
MEASURE = 'S=? [ busy | "full" ] / R{"cost"}=? [ S ] + event_average(m = 1 ? n : 0, go | come)'
PIECES = [
    *",;:\t\n \"'#%-+*/^.()[]{}=<>!?&|@_\\`\0\r−’“²٣é\ufeff\u200b\u2028\x1b",
    *["", "", "", "0", "1", "2", "-1", "0.5", "1e308", "1e-320", "1e999", "9" * 30, "2147483647"],
    *["1/0", "0/0", "..", "->", "=>", "<=>", "//", "=?", "[]", "()", '"init"', '"deadlock"'],
    *["true", "false", "int", "bool", "double", "const", "formula", "label", "global", "func"],
    *["init", "endinit", "module", "endmodule", "rewards", "endrewards", "system", "mdp", "dtmc"],
    *["S", "R", "min", "pow", "mod", "time_average", "event_rate", "nan", "inf", "and", "not"],
]
UNITS = [r"(?s).", r'(?s)"\w*"|\w+|.', r'(?s)"\w*"|\w+|.', r"[^\n]*\n|[^\n]+"]
PLACE = re.compile(r"m\.(prism|props), line \d+, column \d+")
ROUNDS = [40, pytest.param(200, marks=pytest.mark.slow)]


def damaged(text, rng):
    for _ in range(rng.choice([1, 1, 1, 2, 4])):
        parts = re.findall(rng.choice(UNITS), text) or [""]
        k = rng.choice([k for k, part in enumerate(parts) if part != " "] or [0])
        # A word in place of a word often parses, and so tests what comes after parsing.
        alike = [part for part in parts + PIECES if part.isalnum() == parts[k].isalnum()]
        piece = rng.choice(rng.choice([PIECES, parts, alike, alike]))
        rest = [] if rng.random() < 0.05 else parts[k + (rng.random() < 0.7) :]
        text = "".join([*parts[:k], piece, *rest])
    return text


def damaged_bytes(text, rng):
    data = bytearray(damaged(text, rng).encode(rng.choice(["utf-8"] * 15 + ["utf-16"])))
    if data and rng.random() < 0.05:
        data[rng.randrange(len(data))] = rng.randrange(256)
    return bytes(data)


def is_placed(error):
    """Some errors are about a whole file, or about a measure's value, and not about a place."""
    whole = r"has no (module|properties|measures)|closed classes|UTF-|empty|binary|not text"
    return bool(PLACE.search(str(error)) or re.search(whole, str(error)))


def is_refused(role, given, write):
    """A refusal of a file's text must give its place."""
    model = None
    try:
        if role == "measure":
            model = mc.load(write("m.prism", CTMC)).with_measures({"x": given})
        elif role == "properties":
            model = mc.load(write("m.prism", CTMC), properties=write("m.props", given))
        else:
            model = mc.load(write("m.prism", given), max_states=60)
        str(model.with_only(list(model.measures)[:: len(model.measures) - 1 or 1]).solve())
    except mc.MarkovCLTError as error:
        assert model or role == "measure" or is_placed(error), error
        return True
    return False


@pytest.mark.parametrize("rounds", ROUNDS)
@pytest.mark.parametrize("role", ["ctmc", "dtmc", "properties", "measure"])
def test_damaged_text(write, role, rounds):
    text = {"ctmc": CTMC, "dtmc": DTMC, "properties": PROPERTIES, "measure": MEASURE}[role]
    assert not is_refused(role, text, write)
    rng, refused = random.Random(f"{role} {rounds}"), 0
    for _ in range(rounds):
        given = damaged(text, rng) if role == "measure" else damaged_bytes(text, rng)
        try:
            refused += is_refused(role, given, write)
        except Exception as error:
            error.add_note(f"{role}: {given!r}")
            raise
    assert 0 < refused < rounds


def flip(guard="true", rate="1", ends="[0..1]", more=""):
    """x flips at this rate, so the action happens at that rate if it does not depend on x."""
    return f"ctmc\nmodule m\n  x : {ends};\n  [a] {guard} -> {rate} : (x'=1-x);\nendmodule\n{more}"


def doubling(word, first, sign, count=100):
    later = (f"{word} f{k + 1} = f{k} {sign} f{k};\n" for k in range(count))
    return f"{word} f0 = {first};\n{''.join(later)}"


def copies(count):
    return "".join(f"module m{k} = m [x=x{k}] endmodule\n" for k in range(count))


def in_step(kind, updates):
    return f"{kind}\nmodule m x : [0..1]; [a] true -> {updates}; endmodule\n{copies(39)}"


LONG = 1200  # past Python's limit on recursion
LARGE = {
    "sum": (flip(rate="+".join(["1"] * LONG)), LONG),
    "conjunction": (flip(guard="&".join(["x>=0"] * LONG)), 1),
    "cases": (flip(rate="".join(f"x={k + 2} ? 1 : " for k in range(LONG)) + "3"), 3),
    "formulas in a row": (
        flip(rate="f0", more="".join(f"formula f{k} = f{k + 1};" for k in range(LONG)))
        + f"const f{LONG} = 2;",
        2,
    ),
    "doubled numbers": (flip(rate="f100", more=doubling("formula", "x+1-x", "+")), 2.0**100),
    "doubled conditions": (flip(guard="f100", more=doubling("formula", "x>=0", "&")), 1),
    "doubled start": (flip(more=doubling("formula", "x=0", "|") + "init f100 endinit"), 1),
    "widest range": (flip(ends="[0..2147483647]", more="init x=1 endinit"), 1),
    "many copies": (flip(more=copies(200)), 1),
    "updates of rate 0": (in_step("ctmc", "1 : (x'=1-x) + 0 : true"), 1),
}
TOO_LARGE = {
    "parentheses": flip(rate="(" * LONG + "1" + ")" * LONG),
    "minus signs": flip(rate="-" * LONG + "1"),
    "negations": flip(guard="!" * LONG + "true"),
    "powers": flip(rate="1^" * LONG + "1"),
    "implications": flip(guard="true=>" * LONG + "true"),
    "calls": flip(rate="min(1," * LONG + "1" + ")" * LONG),
    "cases within cases": flip(rate="true?" * LONG + "1" + ":1" * LONG),
    "digits": flip(rate="9" * 10_000),
    "exponent": flip(rate="1e999999999"),
    "tower": flip(rate="9^9^9^9"),
    "squared constants": flip(rate="f100", more=doubling("const", "3", "*")),
    "squared formulas": flip(rate="f100", more=doubling("formula", "3", "*")),
    "range": flip(ends="[0..10^30]"),
    "initial states": flip(ends="[0..2000000000]", more="init true endinit"),
    "endless initial states": flip(ends="int", more="init x>=0 endinit"),
    "combined rates": in_step("ctmc", "1 : (x'=0) + 2 : (x'=1)"),
    "combined probabilities": in_step("dtmc", "0.5 : (x'=0) + 0.5 : (x'=1)"),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", LARGE)
def test_long_text_that_means_little_work_is_solved(write, case):
    text, rate = LARGE[case]
    assert mc.load(write("m.prism", text)).solve().mean["a"] == pytest.approx(rate)


@pytest.mark.parametrize("case", TOO_LARGE)
def test_past_a_limit_the_refusal_is_short_and_has_a_place(write, case):
    with pytest.raises((InputError, LimitError), match=PLACE) as caught:
        mc.load(write("m.prism", TOO_LARGE[case])).solve()
    assert len(str(caught.value)) < 400


def test_properties_and_measures_have_the_limit_on_nesting(write):
    text = f"S=? [ {'(' * LONG}x=0{')' * LONG} ]"
    with pytest.raises(LimitError, match=PLACE):
        mc.load(write("m.prism", flip()), properties=write("m.props", text))
    with pytest.raises(LimitError, match="nesting"):
        mc.load("m.prism").with_measures({"deep": text})


CODE = [
    "open('made', 'w')",
    '__import__("os").mkdir("made")',
    "exec(\"open('made', 'w')\")",
    "x.__class__",
    "(lambda: open('made', 'w'))()",
    "[open('made', 'w') for x in (1,)]",
    "func(eval, 1)",
]


@pytest.mark.parametrize("code", CODE)
def test_python_in_an_expression_is_refused(write, code):
    model = mc.load(write("plain.prism", flip(rate="c", more="const double c = 1;")))
    asked = write("m.props", f'"y": S=? [ {code} ]')
    for attempt in (
        lambda: mc.load(write("m.prism", flip(rate=code))),
        lambda: mc.load(write("m.prism", flip(more=f"const c = {code};"))),
        lambda: mc.load("plain.prism", properties=asked).with_only(["y"]),
        lambda: model.with_measures({"y": f"S=? [ {code} ]"}),
        lambda: model.with_parameters(c=code),
    ):
        with pytest.raises(InputError):
            attempt().solve()
    assert not Path("made").exists()


def test_names_that_mean_something_to_python_are_only_names(write):
    title = "'); open('made', 'w'); ('{0.__class__} %s"
    text = f"""ctmc
        const __import__ = 2; const double lambda = 3; formula exit = __import__ * lambda;
        module os
          None : [0..1];
          [class] true -> exit : (None'=1-None); // {title}
        endmodule
        rewards "{title}" [class] None = 1 : 5; endrewards
    """
    assert mc.load(write("m.prism", text)).solve().mean == pytest.approx({title: 15, "class": 6})
    assert not Path("made").exists()
