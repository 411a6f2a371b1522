"""The words and signs of a text in the PRISM language, and their places."""

from __future__ import annotations

import re
from bisect import bisect_right
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from markovclt.errors import InputError, LimitError, brief

MAX_CHARACTERS = 1_000_000

_TOKEN = re.compile(
    r"(?P<comment>//[^\n]*|(?m:^```\w*$))"
    r"|(?P<number>(?:[0-9]*\.[0-9]+|[0-9]+(?:\.(?!\.))?)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*)"
    r'|(?P<quoted>"[^"\n]*")'
    r"|(?P<sign><=>|->|=>|<=|>=|!=|==|\.\.|\S)"
)
_GAP = re.compile(r"""(["“„][^"”“\n]*["”“])|(?>\s|//[^\n]*)++""")  # a quoted name is kept whole
# What copying from a page does to the signs. Each stands for one character, so columns stay.
_TYPOGRAPHY = str.maketrans("’′‘“”„−–×", "'" * 3 + '"' * 3 + "--*")
_HINTS = {
    "==": "Write = to compare.",
    "and": "Write &.",
    "or": "Write |.",
    "not": "Write !.",
    "%": "For a remainder, write mod(a, b).",
    "#": "A comment starts with //.",
}


class Token(NamedTuple):
    kind: str
    text: str
    start: int

    @property
    def end(self) -> int:
        return self.start + len(self.text)

    @property
    def word(self) -> str:
        """The text, without its quotes."""
        return self.text.strip('"')


@dataclass(frozen=True)
class Source:
    """A text and its name. Only a file has lines."""

    name: str
    text: str
    is_file: bool = True

    @cached_property
    def _line_starts(self) -> list[int]:
        return [0, *(match.end() for match in re.finditer("\n", self.text))]

    def line(self, offset: int) -> int:
        return bisect_right(self._line_starts, offset)

    def place(self, token: Token) -> str:
        if not self.is_file:
            return f"{self.name}, character {token.start + 1}"
        line = self.line(token.start)
        return f"{self.name}, line {line}, column {token.start - self._line_starts[line - 1] + 1}"

    def error(self, token: Token, problem: str) -> InputError:
        return InputError(f"{self.place(token)}: {problem}")

    def excerpt(self, first: Token, last: Token) -> str:
        """The text from one token to another, on one line and without comments."""
        return _GAP.sub(lambda match: match[1] or " ", self.text[first.start : last.end])

    def tokens(self) -> list[Token]:
        if len(self.text) > MAX_CHARACTERS:
            raise LimitError(
                f"{self.name} is past the limit of {MAX_CHARACTERS:,} characters for the PRISM "
                "language. Export a model that large from PRISM or Storm, as a .tra or .drn file."
            )
        matches = _TOKEN.finditer(self.text.translate(_TYPOGRAPHY))
        return [
            Token(str(m.lastgroup), m[0], m.start()) for m in matches if m.lastgroup != "comment"
        ]


class Cursor:
    """A position among some tokens. Past the last there is always one of the kind "end"."""

    def __init__(self, source: Source, tokens: list[Token]) -> None:
        self.source = source
        self._tokens = [*tokens, Token("end", "", tokens[-1].end if tokens else 0)]
        self._position = 0

    @property
    def next(self) -> Token:
        return self._tokens[self._position]

    @property
    def last(self) -> Token:
        return self._tokens[self._position - 1]

    def ahead(self, count: int) -> Token:
        return self._tokens[min(self._position + count, len(self._tokens) - 1)]

    def take(self) -> Token:
        token = self.next
        self._position += token.kind != "end"
        return token

    def accept(self, *texts: str) -> Token | None:
        return self.take() if self.next.text in texts else None

    def expect(self, text: str, purpose: str = "") -> Token:
        if self.next.text != text:
            raise self.unexpected(f"{text!r} {purpose}".strip())
        return self.take()

    def expect_kind(self, kind: str, wanted: str) -> Token:
        if self.next.kind != kind:
            raise self.unexpected(wanted)
        return self.take()

    def unexpected(self, wanted: str) -> InputError:
        token = self.next
        found = "the end" if token.kind == "end" else brief(token.text)
        problem = f"expected {wanted} but found {found}. {_HINTS.get(token.text, '')}".strip()
        line = self.source.line
        if wanted.startswith("';'") and line(self.last.start) < line(token.start):
            token = Token("end", "", self.last.end)  # The line that lacks it is the one to mend.
        return self.source.error(token, problem)
