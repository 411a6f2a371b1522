"""Random programs in the PRISM language, as data, as text, and as the chains that they mean.

An expression is a number, a truth value, a name, or a tuple of an operator and its arguments.
Whatever is compared or rounded is exact in floats, so that all readers find the same states.
"""

import math
import operator
import random
from dataclasses import dataclass, field
from functools import reduce
from itertools import product

LEVELS = ("?", "=>", "<=>", "|", "&", "!", "= !=", "< <= > >=", "+ -", "* /", "^", "neg")
LEVEL = {sign: level for level, signs in enumerate(LEVELS) for sign in signs.split()}
MEANINGS = {
    "?": lambda condition, then, otherwise: then if condition else otherwise,
    "=>": lambda a, b: not a or b,
    "<=>": operator.eq,
    "|": operator.or_,
    "&": operator.and_,
    "!": operator.not_,
    "=": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": pow,
    "neg": operator.neg,
    "pow": pow,
    "min": min,
    "max": max,
    "mod": operator.mod,
    "log": math.log,
    "floor": math.floor,
    "ceil": math.ceil,
    "round": lambda x: math.floor(x + 0.5),
}
ACTIONS = ("a", "b", "c")


@dataclass
class Variable:
    """A Boolean one has no `ends`."""

    name: str
    ends: tuple = ()
    initial: object = None


@dataclass
class Module:
    """A command is (action, guard, updates), and an update is (rate or None, new values)."""

    name: str
    variables: list
    commands: list = field(default_factory=list)
    base: "Module | None" = None
    renamed: dict = field(default_factory=dict)


@dataclass
class Program:
    """Constants are (type, value), in an order in which each uses only earlier ones.

    An item of rewards is (action, guard, value), and its action is None if states earn it.
    """

    discrete: bool
    constants: dict
    given: dict = field(default_factory=dict)
    formulas: dict = field(default_factory=dict)
    labels: dict = field(default_factory=dict)
    shared: list = field(default_factory=list)
    modules: list = field(default_factory=list)
    rewards: dict = field(default_factory=dict)
    start: object = None


class _Maker:
    def __init__(self, rng, stalls):
        self.rng, self.stalls = rng, stalls
        self.ints, self.bools = ["K", "J"], ["B"]

    def chance(self, p):
        return self.rng.random() < p

    def one_of(self, *makers):
        return self.rng.choice(makers)()

    def whole(self, depth):
        pick, inner = self.rng.choice, lambda: self.whole(depth - 1)
        if depth <= 0 or self.chance(0.2):
            return pick(self.ints) if self.chance(0.75) else pick([0, 1, 2, 3])
        return self.one_of(
            lambda: (pick("+-"), inner(), inner()),
            lambda: (pick("-*"), inner(), inner()),
            lambda: ("neg", inner()),
            lambda: (pick(["min", "max"]), *(inner() for _ in range(pick([2, 3])))),
            lambda: ("mod", inner(), pick([2, 3, "K"])),
            lambda: (pick(["pow", "^"]), inner(), pick([0, 2, "J", ("^", "K", 0)])),
            lambda: (pick(["floor", "ceil", "round"]), self.real(depth - 1)),
            lambda: (pick(["floor", "ceil", "round"]), ("/", inner(), pick([2, 3, "J"]))),
            lambda: ("?", self.truth(depth - 1), inner(), inner()),
        )

    def real(self, depth):
        pick = self.rng.choice
        return self.one_of(
            lambda: ("/", self.whole(depth), pick([2, 4])),
            lambda: (pick("+-*"), pick([0.5, 1.25, "lam"]), self.whole(depth)),
        )

    def truth(self, depth):
        pick, inner = self.rng.choice, lambda: self.truth(depth - 1)
        if depth <= 0 and self.chance(0.3):
            return pick([*self.bools, *self.bools, True, False])
        if depth <= 0 or self.chance(0.3):
            right = self.real(0) if self.chance(0.2) else self.whole(0)
            return pick(["=", "!=", "<", "<=", ">", ">="]), self.whole(depth), right
        return self.one_of(
            lambda: (pick("&|"), inner(), inner()),
            lambda: (pick(["|", "=>"]), inner(), inner()),
            lambda: (pick(["<=>", "=", "!="]), inner(), inner()),
            lambda: ("!", inner()),
            lambda: ("?", inner(), inner(), inner()),
        )

    def size(self):
        """A positive number of modest size."""
        small = ("min", 4, ("max", 1, self.whole(1)))
        return self.one_of(
            lambda: self.rng.choice([1, 2, 0.1, 0.7, 3.5, "lam", "mu"]),
            lambda: ("*", self.rng.choice(["lam", "mu"]), small),
            lambda: ("/", small, 3),
            lambda: ("log", ("+", small, 1), self.rng.choice([2, 3.5])),
            lambda: (self.rng.choice(["pow", "^"]), "mu", ("-", 0.5, ("/", small, 2))),
            lambda: ("?", self.truth(0), "lam", 0.3),
        )

    def variable(self, name):
        pick = self.rng.choice
        if self.chance(0.3):
            self.bools += [name] * 2
            return Variable(name, (), pick([None, True, False, ("!", "B")]))
        self.ints += [name] * 2
        ends = pick([(0, 1), (0, 2), (("neg", 1), 1), (0, "K"), (1, ("+", "J", 1))])
        return Variable(name, ends, pick([None, *ends]))

    def new_value(self, variable):
        name = variable.name
        if not variable.ends:
            return ("!", name) if self.chance(0.5) else self.truth(1)
        low, high = variable.ends
        value = (self.rng.choice("+-"), name, 1 if self.chance(0.6) else self.whole(2))
        if self.chance(0.5):
            return "max", low, ("min", value, high)
        return "+", low, ("mod", value, ("+", ("-", high, low), 1))

    def rates(self, count, discrete):
        if count == 1 and self.chance(0.5 if discrete else 0.2):
            return [None]
        if discrete and count == 2 and self.chance(0.6):
            p = self.rng.choice([0.1, 0.5, "p", ("?", self.truth(0), "p", 0)])
            return [p, ("-", 1, p)]
        sizes = [self.size() for _ in range(count)]
        if self.chance(0.15) and (count > 1 or (self.stalls and not discrete)):
            sizes[0] = self.rng.choice([0, ("?", self.truth(0), 0, sizes[0])])
        total = reduce(lambda a, b: ("+", a, b), sizes)
        return [("/", size, total) for size in sizes] if discrete else sizes

    def command(self, module, program):
        action = self.rng.choice(["", "", *ACTIONS, "a"])
        writable = module.variables + ([] if action else program.shared)
        updates = [
            (rate, {v.name: self.new_value(v) for v in writable if self.chance(0.75)})
            for rate in self.rates(self.rng.choice([1, 1, 2, 2, 3]), program.discrete)
        ]
        return action, self.chance(0.25) or self.truth(2), updates

    def copy(self, base, name, shared):
        """Its variables are declared at once, so that its base can use them."""
        pairs = {v.name: f"{v.name}_{name}" for v in base.variables}
        for variable in base.variables:
            (self.ints if variable.ends else self.bools).append(pairs[variable.name])
        if self.chance(0.6):
            pairs |= {new: old for old, new in pairs.items()}
        pairs |= self.rng.choice([{}, {"lam": "mu"}, {"lam": "mu", "mu": "lam"}])
        if not shared:  # A global variable's range is not renamed with the updates that keep to it.
            pairs |= self.rng.choice([{}, {"K": "J"}, {"K": "J", "J": "K"}])
        pairs |= self.rng.choice([{}, {"a": "d"}, {"a": "b", "b": "a"}, {"b": "a"}])
        return Module(name, base.variables, base.commands, base, pairs)

    def rewards(self, actions, value):
        kinds = [None, None, *actions, *actions]
        return [
            (self.rng.choice(kinds), self.chance(0.4) or self.truth(1), value())
            for _ in range(self.rng.randint(1, 4))
        ]


def random_program(seed, discrete, stalls=True):
    """With `stalls`, all the rates of an enabled command may be 0, which Storm cannot build."""
    rng = random.Random(f"{seed} {discrete}")
    make, pick = _Maker(rng, stalls), rng.choice
    constants = {
        "K": ("int", pick([1, 2])),
        "J": ("int", pick([1, "K", ("-", 3, "K")])),
        "B": ("bool", pick([True, False, ("=", "K", "J")])),
        "lam": ("double", pick([0.75, 1.5, 2.0])),
        "mu": ("double", pick([1.25, ("+", "lam", ("/", "J", 4))])),
        "p": ("double", pick([0.3, ("/", 1, ("+", "K", 2))])),
    }
    program = Program(discrete, constants)
    for name, (_, value) in constants.items():
        if isinstance(value, int | float) and make.chance(0.3):
            program.given[name] = value
    program.shared = [make.variable("g") for _ in range(make.chance(0.3))]
    for k in range(pick([1, 2, 2, 3])):
        names = [f"x{k}", f"y{k}"][: 1 + (k == 0 and make.chance(0.5))]
        program.modules.append(Module(f"m{k}", [make.variable(name) for name in names]))
    written = list(program.modules)
    if make.chance(0.6):
        program.modules.append(make.copy(written[-1], "twin", program.shared))
    also_initial = (pick("&|"), make.truth(0), ("!", make.truth(0)))
    for k in range(pick([0, 2, 3])):
        known, new = pick([(make.ints, make.whole), (make.bools, make.truth)])
        # Bounded, because a formula may be raised to a power in the next.
        value = new(2) if known is make.bools else ("max", ("neg", 3), ("min", 3, new(2)))
        program.formulas[f"f{k}"] = value
        known += [f"f{k}"] * 2
    for module in written:
        module.commands += [make.command(module, program) for _ in range(rng.randint(2, 4))]
    if make.chance(0.25):
        for variable in program.shared + [v for m in written for v in m.variables]:
            variable.initial = None
        first = [v.name if not v.ends else ("=", v.name, v.ends[0]) for v in written[0].variables]
        program.start = ("|", reduce(lambda a, b: ("&", a, b), first), also_initial)
    actions = sorted({m.renamed.get(c[0], c[0]) for m in program.modules for c in m.commands})
    program.labels = {"good": make.truth(2)}
    program.rewards = {
        "gain": make.rewards(actions, make.size),
        "net": make.rewards(actions, lambda: make.real(1)),
    }
    return program


def spelled(node, for_storm=False, least=0):
    """With only the parentheses that PRISM needs. Storm's precedence differs, so it gets all."""
    if not isinstance(node, tuple):
        return str(node).lower() if isinstance(node, bool) else str(node)
    sign, *arguments = node
    if sign not in LEVEL:
        texts = [spelled(argument, for_storm) for argument in arguments]
        if for_storm and sign == "mod":  # Storm's remainder has the sign of the dividend.
            return "mod(mod({0}, {1}) + {1}, {1})".format(*texts)
        return f"{sign}({', '.join(texts)})"
    if for_storm and sign == "neg":  # Storm takes (-x)^2 for -(x^2).
        return spelled(("-", 0, *arguments), for_storm)
    sign = "=" if for_storm and sign == "<=>" else sign  # Storm lacks it.
    level = LEVEL[sign]
    # How much tighter than the operator each argument must bind.
    margins = {"?": (1, 1, 0), "=>": (1, 0), "^": (1, 0), "!": (0,), "neg": (0,)}.get(sign, (0, 1))
    texts = [spelled(a, for_storm, level + m) for a, m in zip(arguments, margins, strict=True)]
    form = {"?": "{} ? {} : {}", "!": "!{}", "neg": "-{}"}.get(sign, f"{{}} {sign} {{}}")
    return f"({form.format(*texts)})" if for_storm or level < least else form.format(*texts)


def text_of(program, for_storm=False):
    """Storm wants declarations before their uses. Other readers get them afterwards, backwards."""

    def show(node):
        return spelled(node, for_storm)

    def variable(v):
        kind = f"[{show(v.ends[0])}..{show(v.ends[1])}]" if v.ends else "bool"
        return f"{v.name} : {kind}{'' if v.initial is None else f' init {show(v.initial)}'};"

    def update(rate, values):
        changes = " & ".join(f"({name}'={show(value)})" for name, value in values.items())
        return ("" if rate is None else f"{show(rate)} : ") + (changes or "true")

    definitions = [
        f"const {kind} {name}{'' if name in program.given else f' = {show(value)}'};"
        for name, (kind, value) in program.constants.items()
    ]
    definitions += [f"formula {name} = {show(value)};" for name, value in program.formulas.items()]
    lines = [f"global {variable(v)}" for v in program.shared]
    for module in program.modules:
        if module.base:
            pairs = ", ".join(f"{old}={new}" for old, new in module.renamed.items())
            lines.append(f"module {module.name} = {module.base.name} [{pairs}] endmodule")
            continue
        lines += [f"module {module.name}", *(f"  {variable(v)}" for v in module.variables)]
        for action, guard, updates in module.commands:
            lines.append(
                f"  [{action}] {show(guard)} -> {' + '.join(update(*u) for u in updates)};"
            )
        lines.append("endmodule")
    if program.start is not None:
        lines.append(f"init {show(program.start)} endinit")
    lines += [f'label "{name}" = {show(value)};' for name, value in program.labels.items()]
    for name, items in program.rewards.items():
        lines.append(f'rewards "{name}"')
        for action, guard, value in items:
            lines.append(
                f"  {'' if action is None else f'[{action}] '}{show(guard)} : {show(value)};"
            )
        lines.append("endrewards")
    body = definitions + lines if for_storm else lines + definitions[::-1]
    return "\n".join(["dtmc" if program.discrete else "ctmc", *body, ""])


class Meaning:
    """A program's states, as tuples of the values of `names`, and each one's `moves`.

    A move is (target, rate, action). The action of a deadlock's self-loop is None.
    """

    def __init__(self, program):
        self.program, self._constants, self.names = program, {}, []
        for name, (_, value) in program.constants.items():
            self._constants[name] = self.value(value, ())
        owners = [(program.shared, {}), *((m.variables, m.renamed) for m in program.modules)]
        declared = [(v, renamed) for variables, renamed in owners for v in variables]
        self.names = [renamed.get(v.name, v.name) for v, renamed in declared]
        self.starts = self._starts(declared)
        self.moves, pending = {}, list(self.starts)
        while pending:
            if (state := pending.pop()) not in self.moves:
                self.moves[state] = self._moves(state)
                pending += [target for target, _, _ in self.moves[state]]

    def value(self, node, state, renamed=None):
        if isinstance(node, tuple):
            return MEANINGS[node[0]](*(self.value(part, state, renamed) for part in node[1:]))
        if not isinstance(node, str):
            return node
        if node in self.program.formulas:
            return self.value(self.program.formulas[node], state, renamed)
        name = (renamed or {}).get(node, node)
        return state[self.names.index(name)] if name in self.names else self._constants[name]

    def earned(self, name, state, action):
        """By a label or by rewards: in the state if the action is None, or else by that action."""
        if name in self.program.labels:
            return float(action is None and self.value(self.program.labels[name], state))
        items = [item for item in self.program.rewards[name] if item[0] == action]
        return sum(
            self.value(value, state) for _, guard, value in items if self.value(guard, state)
        )

    def _starts(self, declared):
        ranges, initial = [], []
        for variable, renamed in declared:
            low, high = (self.value(end, (), renamed) for end in variable.ends or (0, 1))
            ranges.append(range(low, high + 1))
            given = variable.initial
            initial.append(low if given is None else int(self.value(given, (), renamed)))
        if self.program.start is None:
            return [tuple(initial)]
        return [state for state in product(*ranges) if self.value(self.program.start, state)]

    def _choices(self, state):
        """Each combination of enabled commands: its action, and their (updates, renaming)."""
        alone, by_action = [], {}
        for module in self.program.modules:
            for action, guard, updates in module.commands:
                action = module.renamed.get(action, action)
                enabled = [(updates, module.renamed)] * self.value(guard, state, module.renamed)
                if action:
                    by_action.setdefault(action, {}).setdefault(module.name, []).extend(enabled)
                elif enabled:
                    alone.append(("", enabled))
        return alone + [(a, c) for a, parts in by_action.items() for c in product(*parts.values())]

    def _moves(self, state):
        choices, moves = self._choices(state), []
        for action, commands in choices:
            for outcome in product(*(updates for updates, _ in commands)):
                rate, target = 1 / len(choices) if self.program.discrete else 1, list(state)
                for (factor, values), (_, renamed) in zip(outcome, commands, strict=True):
                    rate *= 1 if factor is None else self.value(factor, state, renamed)
                    for name, value in values.items():
                        position = self.names.index(renamed.get(name, name))
                        target[position] = int(self.value(value, state, renamed))
                if rate:
                    moves.append((tuple(target), rate, action))
        return moves or [(state, 1, None)]
