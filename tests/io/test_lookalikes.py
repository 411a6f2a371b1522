from pathlib import Path

import pytest

import markovclt as mc

EXAMPLES = Path(__file__).parents[2] / "examples"
EDGES = "from,to,rate,event\nup,down,1,arrival\ndown,down,1,{}\ndown,up,4,repair\n"


@pytest.mark.parametrize("other", ["Arrival", "arrival.", "arri val", "ａｒｒｉｖａｌ"])
def test_an_event_spelt_in_two_ways_gets_a_warning(write, other):
    loss = (EXAMPLES / "erlang_loss.toml").read_text().replace('["arrival",', f'["{other}",', 1)
    endless = (EXAMPLES / "mm1.toml").read_text().replace('"departure"', f'"{other}"', 1)
    for name, text in ("e.csv", EDGES.format(other)), ("a.toml", loss), ("b.toml", endless):
        notes = mc.load(write(name, text)).solve().diagnostics["notes"]
        assert any(repr(other) in note and "different events" in note for note in notes)


@pytest.mark.parametrize("other", ["arrival", "arrival_2"])
def test_other_events_get_none(write, other):
    assert "different events" not in str(mc.load(write("e.csv", EDGES.format(other))).solve())
