// The scaled problem that the iterations run on, as in the JAX engine:
//
//     minimise c·v   subject to   A x - s = b,   G v - t = h,   t ≥ 0,   where v = (x, s).
//
// Each finite bound is a *side*, with a slack `t` and a dual `z`. The lanes share one list of
// sides. A side that a lane lacks has `G = 0`, `t = 1` and `z = 0` for ever. A fixed entry of `v`
// is 0.
#pragma once

#include "verify.h"

namespace jaxipm {

// An iterate, or a direction.
template <class V>
struct Point {
    Array<V> v, y, t, z;

    JAXIPM_NOINLINE Point(Arena& arena, const Structure& s)
        : v(arena.take<V>(s.n + s.m)),
          y(arena.take<V>(s.m)),
          t(arena.take<V>(2 * (s.n + s.m))),
          z(arena.take<V>(2 * (s.n + s.m))) {}
};

// The squares of scales that even out the lengths of the rows and columns (Ruiz, 2001).
template <class V>
JAXIPM_NOINLINE void ruiz_squares(const Matrix<V>& A, int passes, Array<V> rows, Array<V> columns,
                                  Array<V> by_row, Array<V> by_column) {
    const Index m = A.structure.m, n = A.structure.n;
    fill(rows, m, all<V>(1));
    fill(columns, n, all<V>(1));
    for (int pass = 0; pass < passes; pass++) {
        A.products(columns, rows, by_row, by_column, Square{});
        for (Index i = 0; i < m; i++) rows[i] /= sqrt(positive_or_one(rows[i] * by_row[i]));
        for (Index j = 0; j < n; j++)
            columns[j] /= sqrt(positive_or_one(columns[j] * by_column[j]));
    }
}

template <class V>
struct Problem {
    const Index m, n;
    Matrix<V>& A;
    Array<V> b, c;
    Array<V> movable;     // for each entry of v: 1, or 0 where it is fixed
    Array<V> side_count;  // for each entry of v
    bool has_free = false;
    Index sides = 0;
    Array<int> owner;  // the entry of v that each side bounds
    Array<V> G, h;
    V pairs{};  // the sides of each lane, or 1 if it has none

    // The user's `(x, A x)` is `origin + primal · columns · v`, and their `y` is `dual · rows · y`.
    Array<V> origin, columns, rows;
    V primal{}, dual{};

    // `scaled` may be the matrix of the form itself, if nothing else needs that.
    Problem(Arena& arena, Matrix<V>& scaled)
        : m(scaled.structure.m),
          n(scaled.structure.n),
          A(scaled),
          b(arena.take<V>(m)),
          c(arena.take<V>(n + m)),
          movable(arena.take<V>(n + m)),
          side_count(arena.take<V>(n + m)),
          owner(arena.take<int>(2 * (n + m))),
          G(arena.take<V>(2 * (n + m))),
          h(arena.take<V>(2 * (n + m))),
          origin(arena.take<V>(n + m)),
          columns(arena.take<V>(n + m)),
          rows(arena.take<V>(m)),
          by_row_(arena.take<V>(m)),
          by_column_(arena.take<V>(n + m)) {}

    JAXIPM_NOINLINE void equilibrate(const Matrix<V>& given, int passes) {
        ruiz_squares(given, passes, rows, columns, by_row_, by_column_);
        fill(rows, m, all<V>(1));
        scale_matrix(given);
    }

    // Brings the logarithms of the entries nearest to zero (Curtis and Reid, 1972). That undoes any
    // change of units, but a few tiny entries can mislead it. The costs and sides get a small
    // weight, which ties together parts that share no row. It is for one LP.
    void scale_geometrically(const Form<V>& form, int passes) {
        const auto logarithm = [](V value) {
            return value == 0 ? 0 : JAXIPM_MATH(log)(abs(value));
        };
        const auto nonzero = [](auto entry) { return one_if<decltype(entry)>(entry != 0); };
        // Until the problem is set, its arrays are free: these hold the rows after the columns.
        Array<V> sums = c, counts = movable, vector = origin, logs = columns, others = by_column_;
        fill(logs, n + m, 1.0);
        for (Index e = 0; e < A.size; e++) A.values[e] = logarithm(form.A.values[e]);
        A.products(logs, logs + n, sums + n, sums);
        form.A.products(logs, logs + n, counts + n, counts, nonzero);
        fill(logs, n + m, 0.0);
        for (Index j = 0; j < n + m; j++) {
            vector[j] =
                j < n ? form.c[j] : finite_or_zero(min(abs(form.lower[j]), abs(form.upper[j])));
            side_count[j] = logarithm(vector[j]);
        }
        const auto fit = [&](Index first, Index end) {
            constexpr double kVectorWeight = 0.3;
            form.A.products(logs, logs + n, others + n, others, nonzero);
            V level = 0, count = 0;
            for (Index j = first; j < end; j++) {
                level += nonzero(vector[j]) * (side_count[j] + logs[j]);
                count += nonzero(vector[j]);
            }
            level /= max(count, 1.0);
            for (Index j = first; j < end; j++) {
                const V weight = kVectorWeight * nonzero(vector[j]);
                logs[j] = -(sums[j] + others[j] + weight * (side_count[j] - level)) /
                          max(counts[j] + weight, kVectorWeight);
            }
        };
        for (int pass = 0; pass < passes; pass++) {
            fit(n, n + m);
            fit(0, n);
        }
        for (Index i = 0; i < m; i++) rows[i] = JAXIPM_MATH(exp)(logs[n + i]);
        for (Index j = 0; j < n; j++) columns[j] = JAXIPM_MATH(exp)(2 * logs[j]);
        scale_matrix(form.A);
    }

    // Everything but the matrix, which must be scaled already.
    JAXIPM_NOINLINE void set_vectors(const Form<V>& form) {
        // Measuring from the point of the box nearest to zero removes the fixed variables.
        Mask<V> shifted{};
        V cost{};
        for (Index j = 0; j < n + m; j++) {
            origin[j] = clip(V{}, form.lower[j], form.upper[j]);
            movable[j] = one_if<V>(form.lower[j] < form.upper[j]);
        }
        for (Index j = 0; j < n; j++) {
            shifted = shifted || origin[j] != 0;
            c[j] = movable[j] * columns[j] * form.c[j];
            cost = max(cost, abs(c[j]));
        }
        fill(c + n, m, V{});
        fill(by_row_, m, V{});
        if (any(shifted)) {
            for (Index j = 0; j < n; j++) side_count[j] = origin[j] / columns[j];
            A.products(side_count, rows, by_row_, by_column_);
        }
        for (Index i = 0; i < m; i++) b[i] = rows[i] * origin[n + i] - by_row_[i];
        const V nearest = find_sides(form);
        // The nearest bound sets the unit, since far ones are often stand-ins for infinity.
        primal = positive_or_one(max(largest(b, m), finite_or_zero(nearest)));
        dual = positive_or_one(cost);
        const V per_primal = 1 / primal, per_dual = 1 / dual;
        for (Index i = 0; i < m; i++) b[i] *= per_primal;
        for (Index j = 0; j < n; j++) c[j] *= per_dual;
        for (Index s = 0; s < sides; s++) h[s] = G[s] != 0 ? h[s] * per_primal : all<V>(-1);
    }

    // The barrier's `mu` on this problem. Where it would be large, it sets the unit of the duals.
    V adopt_barrier(V mu) {
        const V factor = max(mu / (primal * dual * all<V>(0.03)), all<V>(1));
        for (Index j = 0; j < n; j++) c[j] /= factor;
        dual *= factor;
        return mu / (primal * dual);
    }

    V mu(const Point<V>& point) const { return dot(point.t, point.z, sides) / pairs; }

    JAXIPM_NOINLINE void assign(const Point<V>& to, const Point<V>& from) const {
        copy(to.v, from.v, n + m);
        copy(to.y, from.y, m);
        copy(to.t, from.t, sides);
        copy(to.z, from.z, sides);
    }

    // `to = from + step · direction`, with one step for each space.
    JAXIPM_NOINLINE void move(const Point<V>& to, const Point<V>& from, const Point<V>& direction,
                              V primal_step, V dual_step) const {
        for (Index j = 0; j < n + m; j++) to.v[j] = from.v[j] + primal_step * direction.v[j];
        for (Index i = 0; i < m; i++) to.y[i] = from.y[i] + dual_step * direction.y[i];
        for (Index s = 0; s < sides; s++) {
            to.t[s] = from.t[s] + primal_step * direction.t[s];
            to.z[s] = from.z[s] + dual_step * direction.z[s];
        }
    }

    // Puts right the entries of absent sides, fixed variables and free rows.
    JAXIPM_NOINLINE void make_interior(const Point<V>& point) const {
        for (Index j = 0; j < n + m; j++) point.v[j] *= movable[j];
        for (Index i = 0; i < m; i++)
            point.y[i] = movable[n + i] > side_count[n + i] ? V{} : point.y[i];
        for (Index s = 0; s < sides; s++) {
            point.t[s] = G[s] != 0 ? point.t[s] : all<V>(1);
            point.z[s] = G[s] != 0 ? point.z[s] : V{};
        }
    }

    // The answer that a point stands for, but for the duals of fixed variables, which stay zero.
    JAXIPM_NOINLINE void unscale(const Point<V>& point, const Answer<V>& answer) const {
        fill(answer.z, n + m, V{});
        for (Index s = 0; s < sides; s++) answer.z[owner[s]] += G[s] * point.z[s];
        for (Index j = 0; j < n; j++) {
            answer.x[j] = origin[j] + primal * columns[j] * point.v[j];
            answer.z[j] *= dual / columns[j];
        }
        // An inequality takes its sides' dual, which has the right sign and is exact when small.
        for (Index i = 0; i < m; i++)
            answer.y[i] = dual * rows[i] * (movable[n + i] > 0 ? answer.y[i] : point.y[i]);
    }

  private:
    // From the squares of the column scales, and the scales of empty rows. Rows of unit length
    // match the coefficient of their slack.
    JAXIPM_NOINLINE void scale_matrix(const Matrix<V>& given) {
        given.products(columns, rows, by_row_, by_column_, Square{});
        for (Index j = 0; j < n; j++) columns[j] = sqrt(columns[j]);
        for (Index i = 0; i < m; i++) {
            rows[i] = by_row_[i] > 0 ? 1 / sqrt(by_row_[i]) : rows[i];
            columns[n + i] = 1 / rows[i];
        }
        A.scale(given, rows, columns);
    }

    // Lists the sides, and gives the distance to the nearest one that is not at the origin.
    V find_sides(const Form<V>& form) {
        V nearest = all<V>(kInfinity), count{};
        Mask<V> free{};
        sides = 0;
        for (Index j = 0; j < n + m; j++) {
            side_count[j] = V{};
            for (int upper = 0; upper < 2; upper++) {
                const V bound = (upper ? form.upper : form.lower)[j], sign = all<V>(1 - 2 * upper);
                const Mask<V> present = is_finite(bound) && movable[j] > 0;
                if (!any(present)) continue;
                const V side = present ? sign * (bound - origin[j]) / columns[j] : V{};
                nearest = side < 0 ? min(nearest, -side) : nearest;
                side_count[j] += one_if<V>(present);
                owner[sides] = int(j);
                G[sides] = present ? sign : V{};
                h[sides++] = side;
            }
            count += side_count[j];
            if (j < n) free = free || movable[j] > side_count[j];
        }
        has_free = any(free);
        pairs = max(count, all<V>(1));
        return nearest;
    }

    Array<V> by_row_, by_column_;
};

// The admissible answer that a point stands for, multiplied by the verifier.
template <class V>
JAXIPM_NOINLINE void complete_answer(const Problem<V>& p, const Point<V>& point,
                                     Verifier<V>& verifier, const Answer<V>& answer) {
    p.unscale(point, answer);
    verifier.make_admissible(answer);
    verifier.multiply(answer);
    for (Index j = 0; j < p.n; j++)
        answer.z[j] = p.movable[j] > 0 ? answer.z[j] : verifier.reduced[j];
}

}  // namespace jaxipm
