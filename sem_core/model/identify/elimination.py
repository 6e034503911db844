"""Solving polynomial equations in which the covariances stay symbols.

SymPy's ``solve`` gives up on equations that outnumber the unknowns, as a testable model's do. So we
eliminate one unknown at a time by pseudo-division (Wu's method), and what is left over are the
model's constraints. A numeric point of the model says which factors matter and which can divide.
"""

from collections.abc import Iterator, Mapping, Sequence

import sympy as sp
from sympy.polys.rings import PolyElement

Values = Mapping[sp.Symbol, sp.Expr]
Chain = list[tuple[sp.Symbol, sp.Expr]]
"""Unknowns, each with an equation in itself and those before it."""


class NotSolved(Exception):
    """The equations have no solution that we can write down."""


def count_solutions(
    equations: Sequence[sp.Expr], unknowns: Sequence[sp.Symbol], nonzero: sp.Expr
) -> int:
    """The number of complex solutions of numeric equations at which ``nonzero`` is not zero.

    It is the number of monomials that no leading term of their Gröbner basis divides.
    """
    extra = sp.Dummy()
    symbols = [extra, *unknowns]
    basis = sp.groebner([*equations, extra * nonzero - 1], *symbols, order="grevlex", domain=sp.QQ)
    leading = [poly.monoms(order="grevlex")[0] for poly in basis.polys]
    count, layer = 0, {(0,) * len(symbols)}
    while layer := {m for m in layer if not any(all(map(int.__le__, lead, m)) for lead in leading)}:
        count += len(layer)
        layer = {(*m[:i], m[i] + 1, *m[i + 1 :]) for m in layer for i in range(len(m))}
    return count


def eliminate(
    equations: Sequence[sp.Expr], unknowns: Sequence[sp.Symbol], point: Values
) -> tuple[Chain, list[sp.Expr]]:
    """A triangular system for the unknowns, and the constraints on the other symbols."""
    ring, *gens = sp.ring(list(point), sp.QQ)
    at = [sp.QQ.from_sympy(value) for value in point.values()]
    open_ = [gen for gen, symbol in zip(gens, point, strict=True) if symbol in unknowns]

    def essential(poly: PolyElement) -> Iterator[PolyElement]:
        if poly:
            yield next(factor for factor, _ in poly.factor_list()[1] if not factor(*at))

    def involved(poly: PolyElement) -> list[PolyElement]:
        return [gen for gen in open_ if poly.degree(gen) > 0]

    pending = list(dict.fromkeys(f for e in equations for f in essential(ring(sp.expand(e)))))
    chain: Chain = []
    while choices := [(poly, gen) for poly in pending for gen in involved(poly)]:
        # An unknown that only one equation holds is defined by it, at no cost to the others.
        holders = {gen: sum(gen == other for _, other in choices) for gen in open_}
        pivot, gen = min(
            choices,
            key=lambda c: (c[0].degree(c[1]), holders[c[1]] > 1, len(involved(c[0])), len(c[0])),
        )
        pending.remove(pivot)
        degree = pivot.degree(gen)
        leading = pivot.coeff_wrt(gen, degree)
        if not leading(*at):  # the highest term is zero under the model
            rest = [leading, pivot - leading * gen**degree]
            pending = list(
                dict.fromkeys([*pending, *(f for poly in rest for f in essential(poly))])
            )
            continue
        reduced = (
            essential(p.prem(pivot, gen)) if p.degree(gen) >= degree else [p] for p in pending
        )
        pending = list(dict.fromkeys(factor for factors in reduced for factor in factors))
        if any(poly.degree(gen) > 0 for poly in pending):
            pending.append(pivot)
        else:
            chain.insert(0, (gen.as_expr(), pivot.as_expr()))
    if len(chain) < len(unknowns):
        raise NotSolved("elimination left some parameters undetermined")
    return chain, [poly.as_expr() for poly in _independent(pending, gens, at)]


def solve_chain(
    chain: Chain, equations: Sequence[sp.Expr], moments: Values
) -> list[dict[sp.Symbol, sp.Expr]]:
    """Substitute back, keeping the branches that satisfy every equation at the numeric point."""
    branches: list[dict[sp.Symbol, sp.Expr]] = [{}]
    for unknown, equation in chain:
        poly = sp.Poly(equation, unknown)
        if poly.degree() > 2 and {power for (power,) in poly.monoms()} - {0, 2, 4}:
            raise NotSolved(f"{unknown} is a root of a polynomial of degree {poly.degree()}")
        roots = sp.roots(poly, multiple=True)
        branches = [
            known | {unknown: _tidy(root.xreplace(known))} for known in branches for root in roots
        ]

    def holds(branch: Values) -> bool:
        numbers = {name: value.xreplace(moments).evalf(40) for name, value in branch.items()}
        gaps = (abs(equation.xreplace({**moments, **numbers}).evalf(40)) for equation in equations)
        return all(gap.is_finite and gap < 1e-20 for gap in gaps)

    return list(filter(holds, branches))


def _tidy(expression: sp.Expr) -> sp.Expr:
    """Factor it, unless it is so long that this would take longer than reading it."""
    return sp.factor(expression) if sp.count_ops(expression) < 150 else expression


def _independent(
    polys: Sequence[PolyElement], gens: Sequence[PolyElement], at: Sequence[object]
) -> list[PolyElement]:
    """The shortest of the constraints, less those that follow from them near the point."""
    shortest = sorted(polys, key=len)
    gradients = sp.Matrix(
        len(gens), len(shortest), lambda i, j: sp.QQ.to_sympy(shortest[j].diff(gens[i])(*at))
    )
    return [shortest[index] for index in gradients.rref()[1]]
