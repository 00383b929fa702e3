"""The text form of a grammar, which docs/grammars.md describes."""

import re
from collections.abc import Iterable, Iterator
from itertools import groupby, product
from math import exp, inf, log

import numpy as np

from cmkit import limits
from cmkit.errors import InputError
from cmkit.kernels.arrays import Floats
from cmkit.scfg.analysis import diagnose
from cmkit.scfg.grammar import (
    BASES,
    TERMINALS,
    THERMAL_ENERGY,
    Grammar,
    Rule,
    closes,
    is_nonterminal,
    opens,
    table_name,
)

VERSION = 1
#: Symbols in all rules, with repeats written out, and entries in all tables.
SYMBOL_LIMIT = 500_000
_NAME = r"[A-Za-z][A-Za-z0-9_.']*"
_DECIMAL = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_NUMBER = re.compile(rf"([-+]?{_DECIMAL})(?:/({_DECIMAL}))?")
_RULE = re.compile(r"(\S+?)\s*(?:->|→)(.*)")
_TOKEN = re.compile(rf"{_NAME}(?:[(\[]|\*[0-9]+)?|[)\]]|[^\s)\]]+")
_LITERAL = re.compile("[acgut]+")
_EMPTY = ("empty", "ε")
#: Probabilities that were rounded to three places may miss 1 by this much. They are then scaled.
_SUM_TOLERANCE = 2e-3
#: In kcal/mol: one rule or emission may not weigh more than about 2**230, or less than its inverse.
_ENERGY_LIMIT = 100


def parse_grammar(lines: Iterable[str], path: str | None = None) -> Grammar:
    """Read a grammar and check that it is sound."""
    reader = _Reader(path)
    for reader.line, line in enumerate(lines, 1):
        if text := line.partition("#")[0].strip():
            reader.read(text)
    grammar = reader.finish()
    diagnose(grammar)
    return grammar


class _Reader:
    def __init__(self, path: str | None) -> None:
        self.path = path
        self.line: int | None = None
        #: The value and the line of each setting.
        self.settings: dict[str, tuple[str, int | None]] = {}
        self.tables: dict[str, Floats] = {}
        #: A weight of NaN was left out.
        self.rules: list[Rule] = []
        self.symbols = 0

    @property
    def stochastic(self) -> bool:
        return self.settings.get("weights", ("probability",))[0] == "probability"

    def fault(self, cause: str, remedy: str) -> InputError:
        return InputError(cause, remedy, self.path, self.line)

    def read(self, text: str) -> None:
        keyword, *words = text.split()
        keyword = keyword.lower()
        if not self.settings and keyword != "scfg":
            remedy = f"A grammar starts with the line 'scfg {VERSION}', and is named before the sequences."
            raise self.fault("this is not a grammar", remedy)
        if text[0] == "|":
            if not self.rules:
                raise self.fault("'|' continues no rule", "Start with a rule such as 'S -> a S 0.5'.")
            self.read_rules(self.rules[-1].head, text[1:])
        elif rule := _RULE.fullmatch(text):
            self.read_rules(rule[1], rule[2])
        elif keyword in ("single", "pair") and words:
            self.read_table(words[0], words[1:], 1 if keyword == "single" else 2)
        elif keyword in ("scfg", "start", "weights", "window") and len(words) == 1:
            self.read_setting(keyword, words[0])
        else:
            remedy = "Write a rule such as 'S -> a S 0.5', a 'single' or 'pair' table, or a setting with one value."
            raise self.fault(f"cannot read {text[:40]!r}", remedy)

    def read_setting(self, keyword: str, value: str) -> None:
        if keyword in self.settings:
            raise self.fault(f"'{keyword}' is given twice", "Keep one. A file holds one grammar.")
        if keyword == "scfg" and value != str(VERSION):
            raise self.fault(f"version {value[:20]} of the format is unknown", f"This cmkit reads version {VERSION}.")
        if keyword == "weights" and (value not in ("probability", "energy") or self.rules or self.tables):
            remedy = "Write 'weights probability' or 'weights energy', before all rules and tables."
            raise self.fault(f"'weights {value[:20]}' cannot stand here", remedy)
        if keyword == "window" and not (re.fullmatch("[0-9]{1,9}", value) and 0 < int(value) <= limits.CUBIC_LENGTH):
            raise self.fault(f"{value[:20]!r} is not a width", f"Give a number from 1 to {limits.CUBIC_LENGTH}.")
        self.settings[keyword] = value, self.line

    def read_weight(self, word: str) -> float:
        if not self.stochastic and word == "inf":
            return 0.0
        match = _NUMBER.fullmatch(word)
        if not match or float(match[2] or 1) == 0:
            raise self.fault(f"{word[:40]!r} is neither a symbol nor a number", "Write numbers as 0.25, 1e-3 or 1/4.")
        value = float(match[1]) / float(match[2] or 1)
        if self.stochastic and not 0 <= value <= 1:
            raise self.fault(f"{word} is not a probability", "Give one from 0 to 1, or declare 'weights energy'.")
        if not abs(value) <= _ENERGY_LIMIT:
            raise self.fault(f"{word} is not a free energy within ±{_ENERGY_LIMIT}", "Give it in kcal/mol, or 'inf'.")
        return value if self.stochastic else exp(-value / THERMAL_ENERGY)

    def total(self, weights: Iterable[float], owner: str) -> float:
        """What a distribution's weights are divided by."""
        total = sum(weights) if self.stochastic else 1.0
        if abs(total - 1) > _SUM_TOLERANCE:
            raise self.fault(f"the probabilities of {owner} sum to {total:.6g}", "Make them sum to 1.")
        return total

    def read_table(self, name: str, words: list[str], residues: int) -> None:
        reserved = _LITERAL.fullmatch(name) or name in ("empty", "inf") or len(name) == 1
        if reserved or not re.fullmatch(_NAME, name) or is_nonterminal(name):
            remedy = "Start in lower case, and use two letters or more that are not all bases, as in 'loop'."
            raise self.fault(f"{name[:40]!r} cannot name a table", remedy)
        if name in self.tables:
            raise self.fault(f"the table {name} is defined twice", "Rename one, or put its entries on one line.")
        self.count_symbols(4**residues)
        keys = [word.lower().replace("t", "u") for word in words[::2]]
        if len(words) % 2 or len(set(keys)) < len(keys) or not set(keys) <= set(_keys(residues)):
            example = "a 0.4 u 0.6" if residues == 1 else "au 0.4 gc 0.6"
            raise self.fault(f"cannot read the entries of {name}", f"Give each once, with its weight: '{example}'.")
        given = dict(zip(keys, map(self.read_weight, words[1::2]), strict=True))
        weights = np.array([given.get(key, 0.0) for key in _keys(residues)]).reshape((4,) * residues)
        total = self.total(given.values(), f"the table {name}")
        if not weights.any():
            raise self.fault(f"the table {name} allows no residue", "Give one of its entries a finite energy.")
        self.tables[name] = weights / total

    def read_rules(self, head: str, text: str) -> None:
        if not re.fullmatch(_NAME, head) or not is_nonterminal(head):
            raise self.fault(f"{head[:40]!r} cannot name a nonterminal", "Start with a capital letter, as in 'Stem'.")
        for choice in text.split("|"):
            tokens = _TOKEN.findall(choice)
            weighted = tokens and (tokens[-1] == "inf" or tokens[-1][0] in "0123456789.+-")
            weight = self.read_weight(tokens.pop()) if weighted else np.nan
            if not tokens:
                raise self.fault(f"a rule of {head} has no symbols", "Write 'empty' for the empty string.")
            limits.check(len(self.rules) + 1, limits.GRAMMAR_RULES, "the number of rules", "", self.path, self.line)
            self.rules.append(Rule(head, self.read_body(tokens), weight, self.line))

    def read_body(self, tokens: list[str]) -> tuple[str, ...]:
        body: list[str] = []
        awaited: list[str] = []
        for token in tokens:
            if token in _EMPTY:
                continue
            if closes(token):
                if not awaited or awaited.pop() != token:
                    raise self.fault(f"this '{token}' closes nothing", "Write a pair as in 'gc( Loop )'.")
                symbols, times = [token], 1
            elif match := re.fullmatch(rf"({_NAME})(?:([(\[])|\*([0-9]{{1,9}}))?", token):
                name, bracket, times = match[1], match[2], int(match[3] or 1)
                literal = _LITERAL.fullmatch(name)
                name = name.replace("t", "u") if literal else name
                symbols = [name + bracket] if bracket else list(name) if literal else [name]
                awaited += {"(": [")"], "[": ["]"], None: []}[bracket]
            else:
                remedy = "A rule is symbols and then one number, and '|' separates rules: 'S -> gc( S ) 0.3 | a 0.7'."
                raise self.fault(f"{token[:40]!r} is not a symbol", remedy)
            self.count_symbols(len(symbols) * times)
            body += symbols * times
        if awaited:
            raise self.fault("a bracket is never closed", f"Add its '{awaited[-1]}' before the rule's weight.")
        return tuple(body)

    def count_symbols(self, count: int) -> None:
        self.symbols += count
        limits.check(self.symbols, SYMBOL_LIMIT, "the number of symbols", "", self.path, self.line)

    def check_symbol(self, symbol: str, heads: dict[str, list[int]]) -> None:
        name, residues = table_name(symbol), 1 + opens(symbol)
        if is_nonterminal(symbol):
            if opens(symbol):
                raise self.fault(f"{name} cannot emit a pair", "Put a table or two bases before '(', in lower case.")
            if symbol not in heads:
                raise self.fault(f"{symbol} is not defined", "Give it a rule. Terminals are written in lower case.")
        elif name in self.tables:
            if self.tables[name].ndim != residues:
                usage = f"{name}( ... )" if residues == 1 else name
                raise self.fault(f"the table {name} is of the wrong kind here", f"It is used as '{usage}'.")
        elif not (len(name) == 2 and _LITERAL.fullmatch(name) if opens(symbol) else name in TERMINALS):
            remedy = f"Define it on a line '{'pair' if opens(symbol) else 'single'} {name} ...'."
            raise self.fault(f"{name} is not defined", f"{remedy} Nonterminals start with a capital letter.")

    def finish(self) -> Grammar:
        if not self.rules:
            raise self.fault("the file has no rules", f"A grammar is 'scfg {VERSION}' and rules such as 'S -> a 1'.")
        start, self.line = self.settings.get("start", (self.rules[0].head, None))
        heads = Grammar(start, tuple(self.rules)).alternatives
        limits.check(len(heads), limits.GRAMMAR_NONTERMINALS, "the number of nonterminals", "", self.path)
        if start not in heads:
            raise self.fault(f"the start symbol {start[:40]} is not defined", "Give it a rule.")
        for rule in self.rules:
            self.line = rule.line
            for symbol in dict.fromkeys(rule.body):
                if not closes(symbol):
                    self.check_symbol(symbol, heads)
        for head, numbers in heads.items():
            self.line = self.rules[numbers[0]].line
            weights = np.array([self.rules[number].weight for number in numbers])
            missing = np.isnan(weights)
            if self.stochastic and missing.any() and not missing.all():
                raise self.fault(f"only some rules of {head} have a probability", "Give one to all, or to none.")
            weights[missing] = 1 / len(weights) if self.stochastic else 1.0
            for number, weight in zip(numbers, (weights / self.total(weights, head)).tolist(), strict=True):
                self.rules[number] = self.rules[number]._replace(weight=weight)
        window = int(self.settings["window"][0]) if "window" in self.settings else None
        return Grammar(start, tuple(self.rules), self.tables, self.stochastic, window, self.path)


def _keys(residues: int) -> list[str]:
    return ["".join(bases) for bases in product(BASES, repeat=residues)]


def grammar_lines(grammar: Grammar, comments: Iterable[str] = (), digits: int = 10) -> Iterator[str]:
    """The lines of a grammar's file, with weights to so many significant digits."""

    def number(weight: float) -> str:
        value = weight if grammar.stochastic else 0.0 - THERMAL_ENERGY * log(weight) if weight else inf
        return f"{value:.{digits}g}"

    yield f"scfg {VERSION}"
    yield from (f"# {line}" for comment in comments for line in comment.splitlines())
    if not grammar.stochastic:
        yield "weights energy"
    if grammar.window:
        yield f"window {grammar.window}"
    yield f"start {grammar.start}"
    if grammar.tables:
        yield ""
    for name, table in grammar.tables.items():
        entries = [
            f"{key} {number(weight)}" for key, weight in zip(_keys(table.ndim), table.flat, strict=True) if weight
        ]
        yield "  ".join([f"{'single' if table.ndim == 1 else 'pair'} {name}", *entries])
    for head, rules in groupby(grammar.rules, key=lambda rule: rule.head):
        yield ""
        for rule in rules:
            yield f"{head} -> {_body_text(rule.body)}  {number(rule.weight)}"


def _body_text(body: tuple[str, ...]) -> str:
    words = []
    for symbol, run in groupby(body):
        times = len(list(run))
        words += [symbol] * times if times < 3 or opens(symbol) or closes(symbol) else [f"{symbol}*{times}"]
    return " ".join(words) or _EMPTY[0]
