"""C for a nest of loops that computes entry by entry, and reduces."""

from contextlib import ExitStack

import numpy as np

from unfold.native.arithmetic.graph import Access, Node, Walk
from unfold.native.arithmetic.ops import Op
from unfold.native.to_c.schedule import Kernel, Statement
from unfold.native.to_c.writer import Writer, literal, spread

_STRIP = 16
_EXPRESSIONS = {
    **dict.fromkeys((Op.COPY, Op.CARRY, Op.RESULT), "{0}"),
    Op.ADD: "{0} + {1}",
    Op.MUL: "{0} * {1}",
    Op.DIV: "{0} / {1}",
    Op.AND: "{0} & {1}",
    Op.OR: "{0} | {1}",
    Op.NOT: "~{0}",
    Op.CAST: "CAST({kind}, {0})",
    Op.LESS: "TEST({0} < {1})",
    Op.AT_MOST: "TEST({0} <= {1})",
    Op.EQUAL: "TEST({0} == {1})",
    Op.WHERE: "pick_{kind}({0}, {1}, {2})",
    Op.MAXIMUM: "pick_{kind}(IS_NUMBER({1}), max_{kind}({0}, {1}), {1})",
    Op.MINIMUM: "pick_{kind}(IS_NUMBER({1}), min_{kind}({0}, {1}), {1})",
    Op.ABS: "abs_{kind}({0})",
}
_WITH_A_BOUND = {Op.MAXIMUM: "max_{kind}({0}, {1})", Op.MINIMUM: "min_{kind}({0}, {1})"}
"""Cheaper forms for a second argument that is known not to be NaN."""

_FOLDS = {
    Op.SUM: (Op.ADD, "0"),
    Op.AMAX: (Op.MAXIMUM, "-INFINITY"),
    Op.AMIN: (Op.MINIMUM, "INFINITY"),
}
_IN_LANES = (Op.SQRT, Op.EXP, Op.LOG)


def write_loops(kernel: Kernel, out: Writer) -> None:
    """Write a kernel of statements."""
    cuts, run = sorted(kernel.cuts | {1}), kernel.run
    # Partial results side by side let a compiler use vectors without reordering any sum. Where
    # the results are neighbours in memory and their terms are not, a strip holds whole results.
    apart = not out.across and _folds_outer_axes(kernel, cuts)
    strips = apart or (not out.across and run > 0 and cuts[1] % _STRIP == 0)
    cuts = sorted({*cuts, _STRIP * run if apart else _STRIP}) if strips else cuts
    loops = [(f"i{k}", cut // cuts[k]) for k, cut in enumerate(cuts[1:])]
    inner = cuts.index(run) if run else 0
    lanes = inner if apart else 0  # the loop that vectors run along
    folds = {f"r{k}": s.node for k, s in enumerate(kernel.statements) if s.run}

    def enter(stack: ExitStack, some: list[tuple[str, int]]) -> None:
        for name, count in reversed(some):
            if name == f"i{lanes}" and not out.across and (strips or not folds):
                out.line("INDEPENDENT")
            stack.enter_context(out.loop(name, count))

    strip = loops[inner : inner + apart]
    with ExitStack() as outer:
        enter(outer, loops[inner + apart :])
        for name, node in folds.items():
            first = spread(node.kind, _FOLDS[node.op][1])
            if strips:
                out.line(f"{node.kind} {name}[{_STRIP}];")
                out.line(f"for (int k = 0; k < {_STRIP}; k++) {name}[k] = {first};")
            else:
                out.line(f"{node.kind} {name} = {first};")
        with ExitStack() as within:
            enter(within, [*strip, *loops[:inner]])
            _Body(out, loops, f"[i{lanes}]" if strips else "").write(kernel)
        enter(outer, strip)
        for name, node in folds.items():
            for width in (8, 4, 2, 1) if strips and not apart else ():
                fold = _fold(node, f"{name}[k]", f"{name}[k + {width}]")
                out.line(f"for (int k = 0; k < {width}; k++) {fold}")
            place = out.place(Walk.plain(node.size), loops[inner:])
            result = f"{name}[i{lanes}]" if apart else f"{name}[0]" if strips else name
            out.line(f"{out.pointer(node)}[{place}] = {result};")


def _folds_outer_axes(kernel: Kernel, cuts: list[int]) -> bool:
    """Whether it only reduces, and whole strips of its results have their terms side by side."""
    if not all(each.run for each in kernel.statements) or kernel.run == kernel.size:
        return False
    places = kernel.statements[0].args[0].walk.places()
    after = cuts[cuts.index(kernel.run) + 1]
    return bool(places[kernel.run] - places[0] == 1 and after % (_STRIP * kernel.run) == 0)


def write_round(node: Node, out: Writer) -> None:
    """Write the kernel that reads a table at the number of its loop's round."""
    entry = out.entry(node.reads[0], f"w->rounds[{len(node.loop.nest()) - 1}]")
    out.line(f"{out.pointer(node)}[0] = {entry};")


def _fold(node: Node, total: str, value: str) -> str:
    return f"{total} = {_EXPRESSIONS[_FOLDS[node.op][0]].format(total, value, kind=node.kind)};"


class _Body:
    """The inside of the innermost loop."""

    def __init__(self, out: Writer, loops: list[tuple[str, int]], strip: str) -> None:
        self.out, self.loops, self.strip = out, loops, strip
        self.names: dict[object, str] = {}

    def write(self, kernel: Kernel) -> None:
        for number, statement in enumerate(kernel.statements):
            node, args = statement.node, [self._read(arg) for arg in statement.args]
            if statement.run:
                self.out.line(_fold(node, f"r{number}{self.strip}", args[0]))
            elif statement.to is None:
                self._compute(statement, args)
            else:
                to = self.out.pointer(node, statement.to.offset)
                self.out.line(f"{to}[{self.out.place(statement.to, self.loops)}] = {args[0]};")

    def _compute(self, statement: Statement, args: list[str]) -> None:
        node, out = statement.node, self.out
        name = self.names[node] = f"v{len(self.names)}"
        if node.op in _EXPRESSIONS:
            last = statement.args[-1].node
            bounded = last.op is Op.CONSTANT and not np.isnan(last.values()).any()
            forms = _EXPRESSIONS | _WITH_A_BOUND if bounded else _EXPRESSIONS
            text = forms[node.op].format(*args, kind=node.kind)
            out.line(f"const {node.kind} {name} = {text};")
        elif node.op in _IN_LANES and node.kind == "f32":
            out.line(f"const f32 {name} = {node.op}_f32({args[0]});")
        else:
            function = f"{node.op}f" if node.kind == "f32" else node.op
            out.line(f"{node.kind} {name} = {args[0]};", f"IN_EACH_LANE({function}, {name});")
        if node in out.memory.places:
            place = out.place(Walk.plain(node.size), self.loops)
            out.line(f"{out.pointer(node)}[{place}] = {name};")

    def _read(self, access: Access) -> str:
        node, key = access.node, (access.node, access.walk)
        if node not in self.names and key not in self.names:
            if node.op is Op.CONSTANT and node.size == 1 and node.values()[0] in (0, 1):
                text = spread(node.kind, literal(node.values()[0], node.kind))
            else:
                text = self.out.entry(access, self.out.place(access.walk, self.loops))
            self.names[key] = f"v{len(self.names)}"
            self.out.line(f"const {node.kind} {self.names[key]} = {text};")
        name = self.names.get(node) or self.names[key]
        return f"(-{name})" if access.negated else name
