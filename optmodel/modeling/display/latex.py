"""Expressions, constraints and problems as LaTeX, for notebooks. Long arrays and long sums are shortened."""

import re
from collections.abc import Callable, Sequence
from itertools import groupby
from math import prod

import numpy as np

from optmodel.linalg.arrays import Floats
from optmodel.modeling.arrays.operands import form_of
from optmodel.modeling.display.printing import number_text, shown_positions
from optmodel.modeling.display.terms import Call, Entry, Sum, Term, TermReader, Times, sides
from optmodel.modeling.forms.atoms import Symbol
from optmodel.modeling.forms.form import Form
from optmodel.modeling.forms.node import AT_LEAST, AT_MOST, EQUAL, UNSET, Comparison, Node
from optmodel.modeling.labels import Axes, padded

_LIMIT = 6  # entries of an array, and terms of a sum
_MOST_NAMES = 12
_LONGEST_TEXT = 60
_LONGEST_LINE = 80  # characters, without their markup
_MARKUP = re.compile(r"\\[a-z]+|[\\{}^]")
_RELATIONS = {AT_MOST: r"\le", AT_LEAST: r"\ge", EQUAL: "="}
# All in math mode, since the renderers of notebooks disagree on what \text may hold.
_ESCAPES = str.maketrans(
    {character: "\\" + character for character in "_%$#&{} "}
    | {character: "{" + character + "}" for character in "<>=+*:,;[]"}
    | {character: rf"\text{{{character}}}" for character in "-'\"`"}
    | {"\\": r"{\backslash}", "^": r"{\wedge}", "~": r"{\sim}"}
)

Row = tuple[str, str]


def _text(value: object) -> str:
    """A user's name or label, which stays text whatever it holds."""
    text = "".join(c if c.isprintable() else " " for c in str(value)[: _LONGEST_TEXT + 1])
    text = text if len(text) <= _LONGEST_TEXT else text[:_LONGEST_TEXT] + "..."
    return rf"\mathrm{{{text.translate(_ESCAPES)}}}"


def _name(name: str) -> str:
    return name if len(name) == 1 and name.isalpha() else _text(name)


def _number(value: float) -> str:
    digits, _, exponent = number_text(value).replace("inf", r"\infty").partition("e")
    return rf"{digits} \cdot 10^{{{int(exponent)}}}" if exponent else digits


def _subscripted(stem: str, shape: tuple[int, ...], labels: Axes, position: int) -> str:
    if not shape:
        return stem
    index = zip(np.unravel_index(position, shape), padded(labels, len(shape)), strict=True)
    return f"{stem}_{{{','.join(str(i) if own is None else _text(own.values[i]) for i, own in index)}}}"


def _entry(symbol: Symbol, position: int) -> str:
    return _subscripted(_name(symbol.name), symbol.shape, symbol.labels, position)


def _factor(factor: Entry | Times | Call | Sum) -> str:
    if isinstance(factor, Entry):
        return _entry(*factor)
    if isinstance(factor, Sum):
        return rf"\left({_sum(factor)}\right)"
    if isinstance(factor, Times):
        runs = ((_factor(one), len(list(run))) for one, run in groupby(factor.factors))
        return r"\,".join(text if count == 1 else f"{text}^{{{count}}}" for text, count in runs)
    arguments = [_sum(argument) for argument in factor.arguments]
    if factor.position is not None:
        return rf"{_text(factor.name)}\left({', '.join(arguments)}, \ldots\right)_{{{factor.position}}}"
    if factor.omitted:
        arguments.append(rf"\ldots \text{{ ({factor.omitted:,} more)}}")
    if factor.k is not None:
        arguments = [rf"\left[{', '.join(arguments)}\right]", _number(factor.k)]
    if factor.name in ("abs", "absolute"):
        return rf"\left|{arguments[0]}\right|"
    if factor.name == "sqrt":
        return rf"\sqrt{{{arguments[0]}}}"
    if factor.name == "divide":
        return rf"\left(\frac{{{arguments[0]}}}{{{arguments[1]}}}\right)"
    return rf"{_text(factor.name)}\left({', '.join(arguments)}\right)"


def _magnitude(term: Term) -> str:
    size = _number(abs(term.coefficient))
    if term.atom is None:
        return size
    return _factor(term.atom) if size == "1" else rf"{size}\,{_factor(term.atom)}"


def _sum(total: Sum) -> str:
    return " ".join(_signed_terms(total))


def _wrapped(total: Sum) -> list[str]:
    """A sum in lines that fit a notebook's width, which its renderer would not break."""
    lines: list[str] = []
    for term in _signed_terms(total):
        if lines and len(_MARKUP.sub("", lines[-1] + term)) <= _LONGEST_LINE:
            lines[-1] += f" {term}"
        else:
            lines.append(rf"\quad {{}} {term}" if lines else term)
    return lines


def _signed_terms(total: Sum) -> list[str]:
    parts = [f"{'-' if term.coefficient < 0 else '+'} {_magnitude(term)}" for term in total.terms]
    if total.omitted:
        place = sum(term.atom is not None for term in total.terms)
        parts.insert(place, rf"+ \cdots \text{{ ({total.omitted:,} more)}}")
    return [parts[0].removeprefix("+ "), *parts[1:]] if parts else ["0"]


def _shortened(count: int, limit: int, rows: Callable[[int], list[Row]]) -> list[Row]:
    gap = [(r"\vdots", rf"\text{{({count - limit:,} more)}}")]
    return [row for k in shown_positions(count, limit) for row in (gap if k is None else rows(k))]


def _array_rows(stem: str, array: Node, entry: Callable[[int], str]) -> list[Row]:
    shape, labels = array._shape, array._labels
    return _shortened(prod(shape), _LIMIT, lambda k: [(_subscripted(stem, shape, labels, k), entry(k))])


def _constraint_rows(stem: str, constraint: Comparison) -> list[Row]:
    reader, form = TermReader(_LIMIT), form_of(constraint._body)
    relations = np.broadcast_to(constraint._relations, constraint._body._shape)

    def relation(position: int) -> str:
        if relations.flat[position] == UNSET:
            return r"\text{no constraint}"
        left, right = sides(reader.row(form, position))
        return f"{_sum(left)} {_RELATIONS[int(relations.flat[position])]} {_sum(right)}"

    return _array_rows(stem, constraint._body, relation)


def _bound_rows(variable: Symbol) -> list[Row]:
    values, forms = [bound.values() for bound in variable.bounds], [bound.form() for bound in variable.bounds]
    bounded = np.flatnonzero((values[0] != -np.inf) | (values[1] != np.inf))

    def row(name: str, position: int) -> list[Row]:
        lower, upper = (_limit(side, form, position) for side, form in zip(values, forms, strict=True))
        parts = [lower] * (lower != r"-\infty") + [name] + [upper] * (upper != r"\infty")
        return [("", r" \le ".join(parts))]

    if len(bounded) and forms == [None, None] and all((side == side[0]).all() for side in values):
        return row(_name(variable.name), 0)
    return _shortened(len(bounded), _LIMIT, lambda k: row(_entry(variable, bounded[k]), bounded[k]))


def _limit(values: Floats, form: Form | None, position: int) -> str:
    return _number(values[position]) if form is None else _sum(TermReader(_LIMIT).row(form, position))


def _table(rows: Sequence[Row]) -> str:
    lines = r" \\ ".join(f"{left} & {right}" for left, right in rows)
    return rf"$\displaystyle \begin{{array}}{{rl}} {lines} \end{{array}}$"


def _alone(shape: tuple[int, ...], rows: list[Row]) -> str:
    return _table(rows) if shape else rf"$\displaystyle {rows[0][1]}$"


def expression_latex(expression: Node) -> str:
    """A scalar as a formula; an array with a line for each entry."""
    reader, form = TermReader(_LIMIT), form_of(expression)
    if not expression._shape and len(lines := _wrapped(reader.row(form, 0))) > 1:
        return _table([("", line) for line in lines])
    return _alone(expression._shape, _array_rows(r"(\cdot)", expression, lambda k: _sum(reader.row(form, k))))


def symbol_latex(symbol: Symbol) -> str:
    """A variable with its bounds, or a parameter with its value."""
    name, shape = _name(symbol.name), r" \times ".join(map(str, symbol.shape))
    if symbol.degree:
        return _table([("", rf"{name} \in \mathbb{{R}}^{{{shape}}}"), *_bound_rows(symbol)])
    values = symbol.value.ravel()
    return _table(_shortened(symbol.size, _LIMIT, lambda k: [(_entry(symbol, k), f"= {_number(values[k])}")]))


def constraint_latex(constraint: Comparison) -> str:
    """A constraint, or an array of them with a line for each entry."""
    return _alone(constraint._body._shape, _constraint_rows(r"(\cdot)", constraint))


def problem_latex(
    description: str,
    sense: str,
    objective: Node | None,
    constraints: Sequence[tuple[str, Comparison]],
    variables: Sequence[Symbol],
) -> str:
    """A problem, from its parts."""
    rows = [("", _text(description))] if description else []
    if objective is None:
        rows.append((r"\textbf{find}", r"\text{a feasible point}"))
    else:
        first, *rest = _wrapped(TermReader(_LIMIT).row(form_of(objective), 0))
        rows += [(rf"\textbf{{{sense}}}", first), *(("", line) for line in rest)]
    if constraints:
        rows.append((r"\textbf{subject to}", ""))
        rows += _shortened(
            len(constraints),
            _MOST_NAMES,
            lambda k: _constraint_rows(_text(constraints[k][0]), constraints[k][1]),
        )
    if bounds := _shortened(len(variables), _MOST_NAMES, lambda k: _bound_rows(variables[k])):
        rows += [(r"\textbf{bounds}", ""), *bounds]
    return _table(rows)
