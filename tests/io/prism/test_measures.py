"""A PRISM model's own measures, its properties, and text that users write about it."""

import pytest

import markovclt as mc

# A queue with room for 2, whose states have the probabilities 4/7, 2/7 and 1/7.
QUEUE = """ctmc const K = 2; formula room = K - n;
module queue n : [0..K]; [in] n<K -> (n'=n+1); [out] n>0 -> 2 : (n'=n-1); endmodule
label "full" = room=0; label "n" = n=0;
rewards "number" true : n; endrewards rewards "income" [out] true : 7; endrewards
"""


@pytest.mark.parametrize(
    ("text", "sevenths"),
    [
        ("time_average(room)", 10),
        ("time_average(full or n == 0)", 5),
        ('time_average("full" | n=0)', 5),
        ("time_average(n)", 4),
        ('time_average("n" + 10 * n * full)', 24),
        ('time_average("n" ? 1 : 0) + 10 * full', 14),
        ('S=? [ "init" ] + S=? [ "deadlock" ]', 4),
        ('R{"income"}=? [ S ] / K', 21),
        ("R=? [ S ] + R{2}=? [ LRA ]", 46),
        ("event_rate(in | out, n=1 ? 1 : 0)", 6),
        ("6 * event_average(room, in) / 7", 10),
        ('"number" + income', 46),
        ("time_average(1 - n^2) + time_average((-n)^2)", 7),
    ],
)
def test_a_measure_may_be_in_either_language(prism, text, sevenths):
    assert prism(QUEUE).with_only({"x": text}).solve().mean["x"] == pytest.approx(sevenths / 7)


@pytest.mark.parametrize(
    "text", ["time_average(-n^2)", "S=? [ 1 < -(n+1)^2 ]", "time_average(1 if n else -abs(n)^2)"]
)
def test_what_the_languages_read_differently_is_refused(prism, text):
    with pytest.raises(mc.InputError, match="Add parentheses"):
        prism(QUEUE).with_measures({"x": text})


def test_names_that_clash_get_a_suffix(prism):
    model = prism(QUEUE + 'label "in" = n>0; rewards "in" true : 2; endrewards')
    mean = model.solve().mean
    assert [mean[name] for name in ("in", "in_label", "in_rate")] == pytest.approx(
        [2, 3 / 7, 6 / 7]
    )
    assert "so the label is 'in_label'" in model.notes[0]


def test_long_run_properties_are_taken_and_the_rest_listed(prism):
    properties = """const double T; const int k = 1
        label "some" = n >= k;
        // No semicolons are needed.
        "busy": S=? [ "some" ]
        "soon": P=? [ F<=T "full" ]
        "income": R{"income"}=? [ S ];
        "wait":
            R{"number"}=? [ S ] /
            (R{"income"}=? [ S ] / 7)
        "idle": 1 - "busy"
        "later": 1 - "soon"
        S=? [ n=1 ]
        S>0.5 [ n=0 ]
        "often": (S=? [ n=0 ]) > 0.5 ? 1 : 0
        "nested": S=? [ P>0.5 [ X n=0 ] ]
        "total": R=? [ C<=T ]; "worst": filter(max, S=? [ n=0 ], true)
        "number": S=? [ n=2 ]"""
    model = prism(QUEUE, properties, T=10)
    mean = model.solve().mean
    expected = {"busy": 3, "income": 42, "wait": 14 / 3, "idle": 4, "S=? [ n=1 ]": 2, "number": 1}
    assert list(mean)[:7] == [*expected, "number_reward"]
    assert [7 * mean[name] for name in expected] == pytest.approx(list(expected.values()))
    assert "some" not in mean and "income_reward" not in mean
    skipped = "'soon', 'later', 'S>0.5 [ n=0 ]', 'often', 'nested', 'total', 'worst'."
    assert skipped in model.notes[0]


def test_a_property_s_open_constant_is_asked_for(prism):
    model = prism(QUEUE, 'const int k;\n"at": S=? [ n=k ]')
    with pytest.raises(mc.InputError, match=r"m.props, line 1, column 11: .*--set k=2"):
        model.solve()
    assert model.with_parameters(k=1).solve().mean["at"] == pytest.approx(2 / 7)


def test_text_copied_from_a_page_is_read(prism):
    pasted = QUEUE.replace("'", "’").replace('"full"', "“full”").replace("n-1", "n−1")
    model = prism(f"```prism\r\n{pasted}```\r\n".replace(" K ", "\u00a0K "))
    assert model.solve().mean["full"] == pytest.approx(1 / 7)


def test_a_measure_asks_for_a_constant_that_only_it_needs(prism):
    model = prism(QUEUE + "const T; const U = 2*T; formula low = n<U;")
    for text in ("S=? [ low ]", "U * number"):
        with pytest.raises(mc.InputError, match="--set T=2"):
            model.with_measures({"x": text})
    with pytest.raises(mc.InputError, match="--set T=2"):
        model.with_parameters(K="U + 1").solve()
    later = model.with_parameters(T=1).with_only({"x": "S=? [ low ]"})
    assert later.solve().mean["x"] == pytest.approx(6 / 7)


def test_quoted_names_that_differ_a_little_stay_apart(prism):
    labels = 'label "a//b" = n=0; label "a//c" = n=1; label "a b" = n=2; label "a  b" = true;'
    asked = "\n".join(f'S=? [ "{name}" ]' for name in ("a//b", "a//c", "a b", "a  b"))
    means = list(prism(QUEUE + labels, asked).solve().mean.values())
    assert means[:4] == pytest.approx([4 / 7, 2 / 7, 1 / 7, 1])
