"""Oracles for the grammar engine, which work on the rules as written and share none of its code."""

from functools import cache
from itertools import product
from math import prod

import numpy as np

from cmkit.scfg.text import parse_grammar


def grammar_of(text):
    return parse_grammar(["scfg 1", *text.split(";")], "test.scfg")


def strings(longest):
    return ["".join(letters) for length in range(longest + 1) for letters in product("acgu", repeat=length)]


def random_grammar(rng, silent_cycles):
    """Three nonterminals with long, unit and empty rules, classes, shared tables and nested brackets."""
    names = ["S", "T", "U"]
    lines = [
        "single one " + " ".join(f"{x} {p}" for x, p in zip("acgu", rng.dirichlet(np.ones(4)), strict=True)),
        "pair two " + " ".join(f"{x} {p}" for x, p in zip(strings(2)[5:], rng.dirichlet(np.ones(16)), strict=True)),
    ]
    for at, head in enumerate(names):
        bodies = []
        for _ in range(3):
            body = list(rng.choice([*names, *names, "one", "n", "r", "a"], size=rng.integers(1, 4)))
            for _ in range(rng.integers(3)):
                start, end = sorted(rng.integers(len(body) + 1, size=2))
                opening, closing = [("two(", ")"), ("two[", "]"), ("gc(", ")")][rng.integers(3)]
                body[start:end] = [" ".join([opening, *body[start:end], closing])]
            if not silent_cycles and set(body) <= set(names) and set(body) & set(names[: at + 1]):
                body.insert(rng.integers(len(body) + 1), "one")
            bodies.append(" ".join(body))
        if silent_cycles:
            bodies[:2] = " ".join(rng.choice(names, size=rng.integers(1, 3))), f"n {head}"
        endings = ["one", "empty" if rng.random() < 0.7 else "n n"]
        weights = [*0.3 * rng.dirichlet(np.ones(3)), *0.7 * rng.dirichlet(np.ones(2))]
        lines += [f"{head} -> {body} {weight}" for body, weight in zip(bodies + endings, weights, strict=True)]
    return grammar_of(";".join(lines))


def all_parses(grammar, text):
    """(weight, rule numbers, base pairs) for each leftmost derivation. The grammar must have no silent cycle."""
    least = dict.fromkeys(grammar.alternatives, len(text) + 1)
    for _, rule in product(least, grammar.rules):
        least[rule.head] = min(least[rule.head], sum(least.get(symbol, 1) for symbol in rule.body))
    found, pending = [], [((grammar.start,), 0, (), 1.0, (), ())]
    while pending:
        form, at, opened, weight, rules, pairs = pending.pop()
        if not weight or at + sum(least.get(symbol, 1) for symbol in form) > len(text):
            continue
        if not form:
            found += [(weight, rules, tuple(sorted(pairs)))] * (at == len(text))
        elif form[0] in least:
            for number in grammar.alternatives[form[0]]:
                rule = grammar.rules[number]
                pending.append((rule.body + form[1:], at, opened, weight * rule.weight, (*rules, number), pairs))
        elif form[0][-1] in "([":
            pending.append((form[1:], at + 1, (*opened, (form[0], at)), weight, rules, pairs))
        elif form[0] in ")]":
            symbol, left = opened[-1]
            weight *= grammar.emissions(symbol)["acgu".index(text[left]), "acgu".index(text[at])]
            pending.append((form[1:], at + 1, opened[:-1], weight, rules, pairs + ((left, at),) * (form[0] == ")")))
        else:
            weight *= grammar.emissions(form[0])["acgu".index(text[at])]
            pending.append((form[1:], at + 1, opened, weight, rules, pairs))
    return found


def iterated_weight(grammar, text, combine=sum):
    """The sum, or the maximum, over parses: every span's equations are iterated until nothing changes."""
    value, bases, emissions = {}, ["acgu".index(letter) for letter in text], cache(grammar.emissions)

    def weight(body, i, j):
        if not body:
            return float(i == j)
        first = body[0]
        if first in grammar.alternatives:
            return combine(value.get((first, i, k), 0.0) * weight(body[1:], k, j) for k in range(i, j + 1))
        if first[-1] not in "([":
            return emissions(first)[bases[i]] * weight(body[1:], i + 1, j) if i < j else 0.0
        close = list(np.cumsum([(x[-1] in "([") - (x in ")]") for x in body])).index(0)
        parts = (
            (emissions(first)[bases[i], bases[k]], weight(body[1:close], i + 1, k), weight(body[close + 1 :], k + 1, j))
            for k in range(i + 1, j)
        )
        return combine([0.0, *map(prod, parts)])

    for length in range(len(text) + 1):
        for i in range(len(text) - length + 1):
            changed = True
            while changed:
                changed = False
                for head, numbers in grammar.alternatives.items():
                    rules = [grammar.rules[number] for number in numbers]
                    new = combine(rule.weight * weight(rule.body, i, i + length) for rule in rules)
                    changed |= new > value.get((head, i, i + length), 0.0) * (1 + 1e-13)
                    value[head, i, i + length] = new
    return value[grammar.start, 0, len(text)]
