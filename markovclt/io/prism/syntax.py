"""Parse the declarations of a PRISM model. Names and types are checked later."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

from markovclt.errors import InputError, brief
from markovclt.io.prism.terms import KEYWORDS, Term, parse_term
from markovclt.io.prism.tokens import Cursor, Source, Token

_DISCRETE = {"dtmc": True, "probabilistic": True, "ctmc": False, "stochastic": False}
_MDP = ("mdp", "nondeterministic")
_OTHER_TYPES = ("pomdp", "pta", "popta", "ctmdp", "ma", "smg", "csg", "lts", "idtmc", "imdp")
_NO_CHOICES = (
    "leaves choices open, so it has no single long run. markovclt reads ctmc and dtmc models."
)
_OLD_DOUBLES = ("rate", "prob")


@dataclass(frozen=True)
class Declaration:
    """A constant, a formula, a label or a variable. A variable's `value` is its initial one."""

    source: Source
    name: Token
    type: str = ""
    value: Term | None = None
    range: tuple[Term, ...] = ()


@dataclass(frozen=True)
class Update:
    rate: Term | None
    assignments: list[tuple[Token, Term]]


@dataclass(frozen=True)
class Command:
    opening: Token
    action: str
    guard: Term
    updates: list[Update]

    @cached_property
    def size(self) -> int:
        """The number of values and operators in it."""
        rates = [update.rate for update in self.updates if update.rate]
        values = [value for update in self.updates for _, value in update.assignments]
        return sum(len(term.steps) for term in (self.guard, *rates, *values))


@dataclass(frozen=True)
class Module:
    """A copy has a `base` and `renamed` pairs, and nothing of its own."""

    name: Token
    variables: list[Declaration] = field(default_factory=list)
    commands: list[Command] = field(default_factory=list)
    base: Token | None = None
    renamed: list[tuple[Token, Token]] = field(default_factory=list)


@dataclass(frozen=True)
class RewardItem:
    """The `action` is None for a reward on states, and empty for commands without an action."""

    opening: Token
    action: str | None
    guard: Term
    value: Term


@dataclass(frozen=True)
class Rewards:
    opening: Token
    name: str
    items: list[RewardItem]


@dataclass
class Program:
    source: Source
    discrete: bool | None = None
    constants: list[Declaration] = field(default_factory=list)
    formulas: list[Declaration] = field(default_factory=list)
    labels: list[Declaration] = field(default_factory=list)
    shared: list[Declaration] = field(default_factory=list)
    modules: list[Module] = field(default_factory=list)
    rewards: list[Rewards] = field(default_factory=list)
    start: Term | None = None


def parse_program(source: Source) -> Program:
    tokens = source.tokens()
    cursor, program = Cursor(source, tokens), Program(source)
    while cursor.next.kind != "end":
        if parse_definition(cursor, program):
            cursor.expect(";")
        else:
            _part(cursor, program)
    if not program.modules:
        raise InputError(f"{source.name} has no module. A model needs one: module m ... endmodule.")
    if program.discrete is None:
        problem = f"a model that does not say its type is an MDP, which {_NO_CHOICES}"
        raise source.error(tokens[0], f"{problem} If it is one of those, put that word first.")
    return program


def parse_definition(cursor: Cursor, program: Program) -> bool:
    """Read a constant, a formula or a label, if one comes next. Property files have these too."""
    source = cursor.source
    if cursor.next.text in ("const", *_OLD_DOUBLES) and cursor.ahead(1).kind == "name":
        word = cursor.take().text
        if word == "const":
            typed = cursor.next.text in ("int", "double", "bool", *_OLD_DOUBLES)
            word = cursor.take().text if typed and cursor.ahead(1).kind == "name" else "int"
        name = _new_name(cursor, "a constant")
        value = parse_term(cursor) if cursor.accept("=") else None
        kind = "double" if word in _OLD_DOUBLES else word
        program.constants.append(Declaration(source, name, kind, value))
    elif cursor.accept("formula"):
        name = _new_name(cursor, "a formula")
        cursor.expect("=")
        program.formulas.append(Declaration(source, name, value=parse_term(cursor)))
    elif cursor.accept("label"):
        name = cursor.expect_kind("quoted", 'a name in quotes, as in label "full",')
        cursor.expect("=")
        program.labels.append(Declaration(source, name, "bool", parse_term(cursor)))
    else:
        return False
    return True


def _part(cursor: Cursor, program: Program) -> None:
    token, source = cursor.next, cursor.source
    if cursor.accept(*_DISCRETE):
        if program.discrete is not None:
            raise source.error(token, "the type of the model is given twice. Keep one.")
        program.discrete = _DISCRETE[token.text]
    elif cursor.accept("global"):
        program.shared.append(_variable(cursor))
    elif cursor.accept("module"):
        program.modules.append(_module(cursor))
    elif cursor.accept("rewards"):
        program.rewards.append(_rewards(cursor))
    elif cursor.accept("init"):
        if program.start:
            raise source.error(token, "there is a second init ... endinit. Join them with & or |.")
        program.start = parse_term(cursor)
        cursor.expect("endinit")
    elif token.text in (*_MDP, *_OTHER_TYPES):
        kind = "an MDP" if token.text in _MDP else f"of the type {token.text}"
        raise source.error(token, f"the model is {kind}, which {_NO_CHOICES}")
    elif token.text == "system":
        raise source.error(
            token,
            "system ... endsystem is not supported. Without it, all modules run side by side and "
            "synchronise on the actions that they share: name the actions to suit, and delete it.",
        )
    else:
        raise cursor.unexpected(
            "ctmc, dtmc, const, global, formula, label, module, rewards or init"
        )


def _new_name(cursor: Cursor, what: str) -> Token:
    if cursor.next.text in KEYWORDS:
        problem = f"{brief(cursor.next.text)} is a keyword, so it cannot be the name of {what}."
        raise cursor.source.error(cursor.next, f"{problem} Choose another.")
    return cursor.expect_kind("name", f"the name of {what}")


def _variable(cursor: Cursor) -> Declaration:
    name, ends, kind = _new_name(cursor, "a variable"), list[Term](), "int"
    cursor.expect(":", "after a variable's name")
    if cursor.accept("["):
        ends.append(parse_term(cursor))
        cursor.expect("..")
        ends.append(parse_term(cursor))
        cursor.expect("]")
    elif word := cursor.accept("bool", "int"):
        kind = word.text
    else:
        raise cursor.unexpected("bool, int or a range such as [0..5]")
    value = parse_term(cursor) if cursor.accept("init") else None
    cursor.expect(";")
    return Declaration(cursor.source, name, kind, value, tuple(ends))


def _module(cursor: Cursor) -> Module:
    name = _module_name(cursor)
    if cursor.accept("="):
        module = Module(name, base=_module_name(cursor))
        cursor.expect("[")
        while not module.renamed or cursor.accept(","):
            old = cursor.expect_kind("name", "a name to replace")
            cursor.expect("=")
            module.renamed.append((old, _new_name(cursor, "anything in the copy")))
        cursor.expect("]")
        cursor.expect("endmodule")
        return module
    module = Module(name)
    while not cursor.accept("endmodule"):
        if cursor.next.text == "[":
            module.commands.append(_command(cursor))
        elif cursor.next.kind == "name" and cursor.ahead(1).text == ":":
            module.variables.append(_variable(cursor))
        else:
            raise cursor.unexpected("a variable, a command that starts with [], or endmodule")
    return module


def _module_name(cursor: Cursor) -> Token:
    """Some published models have a hyphen in it."""
    name = _new_name(cursor, "a module")
    while cursor.next.text == "-" and cursor.ahead(1).kind == "name":
        name = name._replace(text=name.text + cursor.take().text + cursor.take().text)
    return name


def _action(cursor: Cursor) -> str:
    cursor.expect("[")
    action = cursor.take().text if cursor.next.kind == "name" else ""
    cursor.expect("]")
    return action


def _command(cursor: Cursor) -> Command:
    command = Command(cursor.next, _action(cursor), parse_term(cursor), [])
    cursor.expect("->", "after the guard")
    while not command.updates or cursor.accept("+"):
        command.updates.append(_update(cursor))
    cursor.expect(";", "at the end of the command")
    return command


def _update(cursor: Cursor) -> Update:
    first, second, third = (cursor.ahead(k).text for k in range(3))
    if first == "[":
        problem = "a probability is an interval, which markovclt does not read. Choose a value."
        raise cursor.source.error(cursor.next, problem)
    rate = None
    if not ((first, third) == ("(", "'") or (first == "true" and second not in ("?", "&", "|"))):
        rate = parse_term(cursor)
        cursor.expect(":", "between a rate and an update such as (x'=x+1)")
    update = Update(rate, [])
    if cursor.accept("true"):
        return update
    while not update.assignments or cursor.accept("&"):
        cursor.expect("(", "around an update, as in (x'=x+1),")
        name = cursor.expect_kind("name", "a variable")
        cursor.expect("'", "after the variable that is updated")
        cursor.expect("=")
        update.assignments.append((name, parse_term(cursor)))
        cursor.expect(")")
    return update


def _rewards(cursor: Cursor) -> Rewards:
    opening = cursor.last
    rewards = Rewards(opening, cursor.take().word if cursor.next.kind == "quoted" else "", [])
    while not cursor.accept("endrewards"):
        if cursor.next.kind == "end" or cursor.next.text in KEYWORDS - {"true", "false"}:
            raise cursor.unexpected("endrewards")
        opening = cursor.next
        action = _action(cursor) if opening.text == "[" else None
        guard = parse_term(cursor)
        cursor.expect(":", "between a guard and its reward")
        rewards.items.append(RewardItem(opening, action, guard, parse_term(cursor)))
        cursor.expect(";")
    return rewards
