"""Parses the text of a formula into a `Formula` tree, or raises a `FormulaError`.

The parser works by recursive descent. No text ever reaches Python's own parser, so a formula cannot
run code. A *sign* is a token that is an operator or a punctuation mark.

Each rule is a method of `Parser`. From the loosest binding to the tightest:

    disjunction = conjunction {"or" conjunction}
    conjunction = comparison {"and" comparison}
    comparison  = "not" comparison | sum {("<" | "<=" | ">" | ">=" | "==" | "!=") sum}
    sum         = product {("+" | "-") product}
    product     = power {("*" | "/") power}
    power       = ("+" | "-") power | atom ["^" power]
    atom        = number | name | call | "(" disjunction ")"
    call        = name "(" disjunction {"," disjunction} ")"

True is 1 and false is 0, so "and" becomes a product and "or" becomes a maximum.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence

from sgdg_mpi.errors import FormulaError
from sgdg_mpi.formulas.formula import Formula, apply, combine
from sgdg_mpi.formulas.functions import COMPARISONS, FUNCTIONS
from sgdg_mpi.formulas.hints import shorten, suggest
from sgdg_mpi.formulas.tokens import Token, tokenize

MAX_NESTING = 32  # levels of brackets, calls, signs and exponents in the text
MAX_DEPTH = 120  # levels of the resulting tree

ALIASES = {"ln": "log", "minimum": "min", "maximum": "max", "arctan2": "atan2"} | {
    f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")
}
RESERVED = frozenset({"t", "pi", "and", "or", "not", *FUNCTIONS, *ALIASES})

# A function that the parser expands: it takes the trees of the arguments, and returns the call's.
Macro = Callable[[Sequence[Formula]], Formula]


def _truth(formula: Formula) -> Formula:
    """Return the formula as a truth value: 1 where it is not 0, and 0 elsewhere."""
    return formula if formula.operation in COMPARISONS else apply("!=", formula, 0)


class Parser:
    """Reads one formula, in which `scope` gives the meaning of each name.

    `macros` are further functions, by name. A name in `scope` hides a macro.
    """

    def __init__(
        self, text: str, scope: Mapping[str, Formula], macros: Mapping[str, Macro] | None = None
    ) -> None:
        self.macros = macros or {}
        self.text, self.tokens = tokenize(text)
        self.scope = scope
        self.index = 0
        self.nesting = 0

    def read(self) -> Formula:
        """Return the formula of the whole text, or raise a `FormulaError`."""
        if self.next.kind == "end":
            raise FormulaError("the formula is empty")
        formula = self.disjunction()
        if self.next.kind != "end":
            raise self.unexpected()
        self.check_depth(formula)
        for node in formula.nodes():
            if node.number is not None and not math.isfinite(node.number):
                cause = "is undefined" if math.isnan(node.number) else "overflows or is infinite"
                part = "" if node is formula else "a constant part of "
                raise FormulaError(f'{part}"{shorten(self.text)}" {cause}')
        return formula

    @property
    def next(self) -> Token:
        """The first token that has not been consumed."""
        return self.tokens[self.index]

    def accept(self, *signs: str) -> str | None:
        """Consume the next token and return its text if it is one of `signs`, or return None."""
        token = self.next
        if token.kind != "sign" or token.text not in signs:
            return None
        self.index += 1
        return token.text

    def check_depth(self, formula: Formula) -> Formula:
        """Return `formula`, or raise if its tree is deeper than `MAX_DEPTH`."""
        if formula.depth > MAX_DEPTH:
            raise FormulaError(f"the formula chains more than the limit of {MAX_DEPTH} operations")
        return formula

    def nested(self, rule: Callable[[], Formula]) -> Formula:
        """Apply a rule of the grammar one level of nesting down, within `MAX_NESTING`."""
        self.nesting += 1
        if self.nesting > MAX_NESTING:
            raise FormulaError(f"the formula is nested deeper than the limit of {MAX_NESTING}")
        formula = rule()
        self.nesting -= 1
        return self.check_depth(formula)

    def disjunction(self) -> Formula:
        """Read operands joined by `or`, which binds least."""
        parts = [self.conjunction()]
        while self.accept("or"):
            parts.append(self.conjunction())
        return parts[0] if len(parts) == 1 else combine("max", [*map(_truth, parts)])

    def conjunction(self) -> Formula:
        """Read operands joined by `and`."""
        parts = [self.comparison()]
        while self.accept("and"):
            parts.append(self.comparison())
        return parts[0] if len(parts) == 1 else combine("*", [*map(_truth, parts)])

    def comparison(self) -> Formula:
        """Read a comparison. A chain a < b < c means (a < b) and (b < c)."""
        if self.accept("not"):
            return apply("==", self.nested(self.comparison), 0)
        left = self.sum()
        links = []
        while sign := self.accept("<", "<=", ">", ">=", "==", "!="):
            right = self.sum()
            # The tree has no > or >=, so a > b is stored as b < a.
            pair = (right, left) if ">" in sign else (left, right)
            links.append(apply(sign.replace(">", "<"), *pair))
            left = right
        return combine("*", links) if links else left

    def sum(self) -> Formula:
        """Read a sum. A long sum becomes a balanced tree, to keep its depth small."""
        terms = [self.product()]
        while sign := self.accept("+", "-"):
            terms.append(self.product() if sign == "+" else -self.product())
        if len(terms) > 8:
            return combine("+", terms)
        total = terms[0]
        for term in terms[1:]:
            total = total - term.operands[0] if term.operation == "negative" else total + term
        return total

    def product(self) -> Formula:
        formula = self.power()
        while sign := self.accept("*", "/"):
            formula = self.check_depth(apply(sign, formula, self.power()))
        return formula

    def power(self) -> Formula:
        """Read a signed power. As on paper, -a^b is -(a^b), and a^b^c is a^(b^c)."""
        if sign := self.accept("+", "-"):
            return self.nested(self.power) if sign == "+" else -self.nested(self.power)
        base = self.atom()
        return base ** self.nested(self.power) if self.accept("^") else base

    def atom(self) -> Formula:
        """Read a number, a name, a function call or a formula in brackets."""
        token = self.next
        if self.accept("("):
            formula = self.nested(self.disjunction)
            self.close(token)
            return formula
        if token.kind not in ("number", "name"):
            raise self.unexpected()
        self.index += 1
        if token.kind == "number":
            return Formula.constant(float(token.text.lower().replace("d", "e")))
        if token.text in self.scope:
            return self.scope[token.text]
        if token.text.lower() == "pi":
            return Formula.constant(math.pi)
        return self.call(token)

    def call(self, token: Token) -> Formula:
        """Read the arguments of the function that `token` names, and return the call."""
        name = ALIASES.get(token.text.lower(), token.text.lower())
        opening = self.next
        if name not in FUNCTIONS and name not in self.macros:
            raise self.unknown(token)
        if not self.accept("("):
            raise self.fault(f'"{token.text}" is a function: write {token.text}(...)', token)
        arguments = [self.nested(self.disjunction)]
        commas = []
        while self.accept(","):
            commas.append(self.index - 1)
            arguments.append(self.nested(self.disjunction))
        self.close(opening)
        if name in self.macros:
            return self.expand(token, self.macros[name], arguments)
        if name in ("min", "max") and len(arguments) > 2:
            self.refuse_decimal_commas(commas)
            return combine(name, arguments)
        count = FUNCTIONS[name][1]
        if len(arguments) != count:
            noun = "arguments" if count > 1 else "argument"
            message = f"{name} takes {count} {noun}, not {len(arguments)}"
            if len(arguments) > count:
                message += " (decimals take a point, not a comma)"
            raise self.fault(message, token)
        if name.startswith("bessel") and arguments[0].number is None:
            raise self.fault(f"the order of {name} must be a constant", token)
        return apply(name, *arguments)

    def expand(self, token: Token, macro: Macro, arguments: Sequence[Formula]) -> Formula:
        """Return the call of a macro. If the macro refuses, the error quotes the text."""
        try:
            return macro(arguments)
        except FormulaError as error:
            raise self.fault(str(error), token) from None

    def refuse_decimal_commas(self, commas: list[int]) -> None:
        """Refuse a comma that looks like a decimal point, among the arguments of min or max.

        Otherwise `max(x, 0,5)` would silently be at least 5. `commas` holds indices of tokens.
        """
        for index in commas:
            before, comma, after = self.tokens[index - 1 : index + 2]
            if before.text.isdigit() and after.text.isdigit() and after.start == comma.start + 1:
                number = shorten(f"{before.text},{after.text}")
                raise self.fault(f'"{number}" needs a decimal point, or a space for two', comma)

    def close(self, opening: Token) -> None:
        """Consume the ")" that matches the bracket `opening`, or raise."""
        if self.next.kind == "end":
            raise self.fault('"(" is never closed', opening)
        if not self.accept(")"):
            raise self.unexpected()

    def unknown(self, token: Token) -> FormulaError:
        """Return the error for an unknown name, with a guess at what was meant."""
        name = token.text
        if name.lower() in ("inf", "infinity", "nan"):
            return self.fault(f'"{name}" is not a finite number', token)
        if self.next.text == "(":
            hint = suggest(name, [*FUNCTIONS, *self.macros])
            return self.fault(f'unknown function "{shorten(name)}"{hint}', token)
        if name in ("np", "numpy", "math") and self.next.text == ".":
            return self.fault(f'leave out "{name}."', token)
        variables = [other for other, meaning in self.scope.items() if meaning.names]
        allowed = ", ".join([*variables, "constants"]) if variables else "only constants"
        hint = " (write exp(1), or exp(x) for e^x)" if name == "e" else ""
        if name in ("v", "vx") and (spelling := {"v", "vx"} & set(self.scope)):
            hint = f' (did you mean "{min(spelling)}"?)'
        hint = hint or suggest(name, [*self.scope, "pi"]) or f" (this may use {allowed})"
        return self.fault(f'unknown name "{shorten(name)}"{hint}', token)

    def unexpected(self) -> FormulaError:
        """Return the error for a next token that the grammar does not allow here."""
        token = self.next
        before = self.tokens[max(self.index - 1, 0)]
        if token.kind == "end":
            return self.fault(f'something is missing after "{before.text}"', token)
        after = self.tokens[self.index + 1]
        if token.text == "," and before.kind == after.kind == "number":
            number = shorten(f"{before.text},{after.text}")
            message = f'"{number}" has a comma: write a decimal point, and no thousands separator'
        elif token.kind == before.kind == "number":
            message = f'"{shorten(before.text)}" and "{shorten(token.text)}" have no sign between'
        elif token.kind != "sign" or token.text == "(":
            message = f'"*" is missing between "{shorten(before.text)}" and "{shorten(token.text)}"'
        else:
            hints = dict.fromkeys("[]{}", " (only round brackets group)") | {
                "=": ' (compare with "==")',
                "%": " (write mod(a, b) for a remainder, and 0.05 for 5%)",
                "#": " (a comment needs a space before it, and cannot stand inside a formula)",
                "\u221a": " (write sqrt(...))",
            }
            message = f'unexpected "{token.text}"{hints.get(token.text, "")}'
        return self.fault(message, token)

    def fault(self, message: str, token: Token) -> FormulaError:
        """Return an error with `message`, which quotes the text around `token`."""
        if len(self.tokens) <= 2:
            return FormulaError(message)
        start, end = max(token.start - 25, 0), token.start + 25
        excerpt = " ".join(self.text[start:end].split())
        if start > 0:
            excerpt = "..." + excerpt
        if end < len(self.text):
            excerpt += "..."
        return FormulaError(f'{message}, in "{excerpt}"')


def parse(
    text: str, variables: Iterable[str] = (), constants: Mapping[str, float] | None = None
) -> Formula:
    """Return the formula that `text` spells, or raise a `FormulaError`.

    The formula may use `variables` and `constants`. It may use t only if `variables` lists it.
    """
    scope = {name: Formula.constant(value) for name, value in (constants or {}).items()}
    return Parser(text, scope | {name: Formula.variable(name) for name in variables}).read()
