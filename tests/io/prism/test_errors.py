"""Each error gives the line and the column. In these texts, a ¦ marks the place to be named."""

import re

import pytest

import markovclt as mc
import validation
from markovclt.errors import LimitError
from markovclt.io.prism import scope

HEAD = "ctmc\nmodule m\n\tx : [0..2];\n"
MODULE = f"{HEAD}[go] true -> (x'=mod(x+1, 3));\nendmodule\n"


def command(text, kind="ctmc"):
    return f"{HEAD}{text}\nendmodule\n".replace("ctmc", kind)


def place_of(text):
    before = text[: text.index("¦")].split("\n")
    return f"line {len(before)}, column {len(before[-1]) + 1}"


CASES = [
    (f"const int ¦N;\n{MODULE} rewards true : N; endrewards", "'N' has no value.*--set N=2"),
    (f"const ¦N; const double p; {MODULE} rewards true : N*p; endrewards", "N=2 --set p=0.5"),
    (command("[] true -> (¦x'=x+1);"), r"is 3 in state \(x=2\).*range 0 to 2"),
    (command("[] true -> (¦x'=x-1);"), "is -1 in state"),
    (command("[] true -> (¦x'=(x+1)/2);"), "is 0.5 in state"),
    (command("[] ¦true -> 0.5 : (x'=1) + 0.4 : true;", "dtmc"), "sum to 0.9 in state"),
    (command("[] ¦true -> 1 : (x'=1) + x : true;", "dtmc"), r"sum to 2 in state \(x=1\)"),
    (command("[] ¦true -> 0.5 : true; [] true -> 1.5 : true;", "dtmc"), "sum to 0.5"),
    (command("[] true -> 1.5 : true + ¦-0.5 : true;", "dtmc"), "cannot be negative"),
    (command("[] true -> ¦1/x : true;"), "undefined"),
    (command("[] true -> ¦pow(2, x-1) : true;"), "undefined"),
    (command("[] true -> ¦pow(2, -1) : true;"), "negative exponent"),
    (command("[] true -> ¦mod(x, 0) : true;"), "divisor of mod"),
    (command("[] true -> ¦[0.1, 0.2] : true;"), "interval"),
    ("¦" + MODULE.replace("ctmc", "mdp"), "is an MDP"),
    ("// no type\n¦" + MODULE.removeprefix("ctmc\n"), "is an MDP.*put that word first"),
    ("¦" + MODULE.replace("ctmc", "pta"), "of the type pta"),
    (MODULE + "¦dtmc", "given twice"),
    (MODULE + "¦system m endsystem", "not supported"),
    (command("[] true -> true¦\n[] true -> true;"), "expected ';'"),
    (command("[] x¦==1 -> true;"), "Write = to compare"),
    (command("[] true -> (x¦=1);".replace("(x", "1 : (x")), "after the variable"),
    (command("[] ¦x -> true;"), "a guard must be true or false"),
    (command("[] true -> ¦x=1 : true;"), "a rate must be a number"),
    (command("[] x ¦& true -> true;"), "takes conditions"),
    (command("[] x¦=true -> true;"), "one of the two sides"),
    (command("[] true -> 1¦+true : true;"), "takes numbers"),
    (command("[] ¦y=1 -> true;"), "'y' is unknown"),
    (command("[] ¦flor(x)=1 -> true;"), "Did you mean 'floor'"),
    (command("[] true -> (x'=1) & (¦x'=2);"), "updated twice"),
    (command("y : [0..¦x];"), "cannot use the variable x"),
    (command("y : [1..¦0]; [] true -> true;"), "empty range"),
    (command("y : [0..1] init ¦2; [] true -> true;"), "outside its range"),
    (command("¦x : bool;"), "declared already, at .*line 3, column 2"),
    (MODULE + "module n [] true -> (¦x'=0); endmodule", "belongs to another module"),
    (MODULE + "global g : bool; module n [a] true -> (¦g'=true); endmodule", "global variable g"),
    (MODULE + "module ¦n = m [go=other] endmodule", "new name for each variable"),
    (MODULE + "module n = ¦k [x=y] endmodule", "not a module"),
    (MODULE + "formula f = 1; module n = m [x=y, ¦f=g] endmodule", "expanded before renaming"),
    (MODULE + "formula f = g; formula g = 1 + ¦f;", "in terms of itself"),
    (MODULE + "const a = ¦b; const b = a;", "define each other"),
    (MODULE + "const p = ¦0.5;", "const double p"),
    (MODULE + "rewards ¦[og] true : 1; endrewards", "no event 'og'"),
    (MODULE + 'rewards "r" endrewards ¦rewards "r" endrewards', "already rewards"),
    (MODULE + "init ¦x=5 endinit", "no state meets"),
    (command("y : bool init ¦true;") + "init true endinit", "clashes with init"),
]


@pytest.mark.parametrize(("text", "problem"), CASES, ids=[problem for _, problem in CASES])
def test_an_error_names_its_place(prism, text, problem):
    with pytest.raises(mc.InputError, match=f"m.prism, {place_of(text)}: .*{problem}"):
        prism(text.replace("¦", "")).chain()


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ('S=? [ x=0 ]\nS=? [ ¦"full" ]', "unknown"),
        ('¦R{"cost"}=? [ S ]', "no rewards"),
        ("S=? ¦[ x=0\nP=? [ F x=1 ]", "never closed"),
        ('"a": S=? [ x=0 ]; ¦"a": S=? [ x=1 ];', "already a property"),
        ("¦S=? [ x=0 ] * x", "not a constant"),
        ('const c = 3; "c": S=? [ x=0 ]; "d": 2*¦"c";', "name of a constant"),
    ],
)
def test_an_error_in_a_property_names_its_place(prism, text, problem):
    with pytest.raises(mc.InputError, match=f"m.props, {place_of(text)}: .*{problem}"):
        prism(MODULE, text.replace("¦", ""))


def test_an_error_in_a_copy_names_the_copy(prism):
    text = """ctmc const a = 1; const b = 2; module m x : [0..1]; [] true -> (x'=a); endmodule
        module n = m [x=y, a=b] endmodule"""
    with pytest.raises(mc.InputError, match=r"\(in module n\): .*y is a whole number in the range"):
        prism(text).chain()


@pytest.mark.parametrize(("values", "problem"), [({"N": 2.5}, "whole"), ({"on": 2}, "true or")])
def test_a_constant_keeps_its_type(prism, values, problem):
    text = f"const N = 1; const bool on = true; {MODULE}"
    with pytest.raises(mc.InputError, match=problem):
        prism(text, **values)


@pytest.mark.parametrize(
    ("kind", "rest", "problem"),
    [
        ("ctmc", "[] n>9 -> (x'=x+1);", "range 0 to 2"),
        ("dtmc", "[] n>9 -> 0.5 : true;", "not sum to 1"),
    ],
)
def test_a_simulation_from_the_rules_makes_the_same_checks(prism, kind, rest, problem):
    model = prism(command(f"n : int; [up] true -> (n'=n+1); {rest}", kind))
    with pytest.raises(mc.InputError, match=f"line 4.*{problem}"):
        validation.simulate(model, horizon=1000, seed=1)


def test_formulas_that_double_each_other_stay_small(prism):
    doubling = "".join(f"formula f{k + 1} = f{k} + f{k};" for k in range(50))
    model = prism(f"formula f0 = x; {doubling} {MODULE} rewards true : f50; endrewards")
    assert model.solve().mean["reward"] == pytest.approx(2.0**50)


def test_limits_on_size_and_nesting(prism, monkeypatch):
    with pytest.raises(LimitError, match=r"line 4, column .*nesting"):
        prism(command(f"[] {'(' * 200}true{')' * 200} -> true;"))
    with pytest.raises(LimitError, match="1,000,000 characters"):
        prism(MODULE + "// ten\n" * 150_000)
    monkeypatch.setattr(scope, "MAX_NODES", 1000)
    with pytest.raises(LimitError, match="written out"):
        prism(f"formula f = {'x+' * 100}1;" + command("[] f>0 -> true;" * 10))


def test_properties_belong_with_a_prism_model(tmp_path):
    (tmp_path / "m.csl").write_text("S=? [ true ]")
    (tmp_path / "q.csv").write_text("-1,1\n1,-1\n")
    with pytest.raises(mc.InputError, match="holds properties, not a model"):
        mc.load(tmp_path / "m.csl")
    with pytest.raises(mc.InputError, match=re.escape("--properties does not apply")):
        mc.load(tmp_path / "q.csv", properties=tmp_path / "m.csl")
