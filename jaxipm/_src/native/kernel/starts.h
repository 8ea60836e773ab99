// Starting points, as in the JAX engine. Each fills the point of a Newton system.
#pragma once

#include "newton.h"

namespace jaxipm {

// The mean magnitude of the nonzeros, or 1 if there are none.
template <class V>
JAXIPM_NOINLINE V typical_size(Array<V> values, Index count) {
    V sum{}, nonzeros{};
    for (Index j = 0; j < count; j++) {
        sum += abs(values[j]);
        nonzeros += one_if<V>(values[j] != 0);
    }
    return nonzeros > 0 ? sum / nonzeros : all<V>(1);
}

// A centred point whose slacks have the size of a typical `b`, and duals of a typical `c`. It costs
// no factorisation, and suits well-scaled problems. Lanes that are `kept` keep their point.
template <class V>
JAXIPM_NOINLINE void typical_start(const Problem<V>& p, const Point<V>& point, V least_mu,
                                   Mask<V> kept) {
    // In a box, the duals of the bounds may have to carry the whole cost.
    V boxed{}, movable{};
    for (Index j = 0; j < p.n; j++) {
        boxed += one_if<V>(p.side_count[j] > 1);
        movable += p.movable[j];
    }
    const V slack = all<V>(2) * typical_size(p.b, p.m);
    const V dual =
        (all<V>(0.5) + all<V>(1) * boxed / max(movable, all<V>(1))) * typical_size(p.c, p.n);
    const V product = max(slack * dual, least_mu);
    for (Index j = 0; j < p.n + p.m; j++) point.v[j] = kept ? point.v[j] : V{};
    for (Index i = 0; i < p.m; i++) point.y[i] = kept ? point.y[i] : V{};
    for (Index s = 0; s < p.sides; s++) {
        const V t = p.G[s] != 0 ? max(-p.h[s], slack) : all<V>(1);
        point.t[s] = kept ? point.t[s] : t;
        point.z[s] = kept ? point.z[s] : abs(p.G[s]) * product / t;
        point.v[p.owner[s]] += kept ? V{} : p.G[s] * (t + p.h[s]);
    }
}

// Least-squares estimates, moved inside the bounds (Hughes, Algorithm 4.3.1). `spare` is scratch.
template <class Solver>
JAXIPM_NOINLINE void mehrotra_start(const Problem<double>& p, Solver& solver,
                                    const Point<double>& point, const Point<double>& spare) {
    const Index m = p.m, n = p.n;
    Array<double> D = spare.t, E = D + n, reduced = spare.v, near = spare.z;
    for (Index j = 0; j < n; j++) D[j] = p.movable[j] > 0 ? 1 : kHuge<double>;
    for (Index i = 0; i < m; i++) E[i] = p.movable[n + i] > 0 ? 1 : 1e-8;
    solver.factor(p.A, D, E, 8);
    solver.solve(p.A, nullptr, p.b, point.v, spare.y);
    solver.solve(p.A, p.c, nullptr, reduced, point.y);
    for (Index j = 0; j < n; j++) reduced[j] = -reduced[j];
    for (Index i = 0; i < m; i++) {
        point.v[n + i] = -p.movable[n + i] * spare.y[i];
        reduced[n + i] = point.y[i];
    }

    // A bound a thousand units away says nothing about the size of the solution.
    const double far = 1e3 * (1 + largest(point.v, n + m));
    Array<double> t = point.t, z = point.z;
    double t_shift = 1e-2, z_shift = 1e-2;
    for (Index s = 0; s < p.sides; s++) {
        const Index j = p.owner[s];
        t[s] = p.G[s] * point.v[j] - p.h[s];
        z[s] = max(p.G[s] * reduced[j], p.side_count[j] > 1 ? 0 : -kInfinity);
        near[s] = t[s] < far;
        t_shift = max(t_shift, -1.5 * near[s] * t[s]);
        z_shift = max(z_shift, -1.5 * near[s] * z[s]);
    }
    double product = 0, t_sum = 0, z_sum = 0, count = 0;
    for (Index s = 0; s < p.sides; s++) {
        product += near[s] * (t[s] + t_shift) * (z[s] + z_shift);
        t_sum += near[s] * (t[s] + t_shift);
        z_sum += near[s] * (z[s] + z_shift);
        count += near[s];
    }
    t_shift += product > 0 ? product / (2 * z_sum) : 1;
    z_shift += product > 0 ? product / (2 * t_sum) : 1;
    double mu = product > 0 ? 0 : 1;
    for (Index s = 0; s < p.sides; s++) {
        t[s] += t_shift;
        z[s] += z_shift;
        point.v[p.owner[s]] += p.G[s] * near[s] * t_shift;
        if (near[s] > 0) mu += t[s] * z[s] / count;
    }
    for (Index s = 0; s < p.sides; s++) z[s] = near[s] > 0 ? z[s] : mu / t[s];
    p.make_interior(point);
}

// The iterations that a warm start may take. One that needs more is no better than a cold one.
template <class V>
V warm_iterations(V max_iter) {
    return min(max_iter / 2 - all<V>(0.5), all<V>(20));
}

// The `v` and `y` of an answer. It overwrites `spare`.
template <class V>
JAXIPM_NOINLINE void scale_answer(const Problem<V>& p, const Answer<V>& answer,
                                  const Point<V>& point, Array<V> spare) {
    for (Index j = 0; j < p.n; j++)
        point.v[j] = p.movable[j] * (answer.x[j] - p.origin[j]) / (p.primal * p.columns[j]);
    for (Index i = 0; i < p.m; i++) point.y[i] = answer.y[i] / (p.dual * p.rows[i]);
    p.A.products(point.v, point.y, point.v + p.n, spare);
    for (Index i = 0; i < p.m; i++) point.v[p.n + i] -= p.b[i];
}

// An answer, moved inside the bounds by about as much as it is off. An optimum lies on the
// boundary, where Newton steps are blocked. So the smaller of each slack and its dual is raised,
// until their product is a μ that matches the residuals. It overwrites `spare`.
template <class V, class Solver>
JAXIPM_NOINLINE void warm_start(Newton<V, Solver>& newton, const Answer<V>& near, V least_mu,
                                const Point<V>& spare) {
    const Problem<V>& p = newton.problem;
    const Point<V>& point = newton.point;
    const Index m = p.m, n = p.n;
    scale_answer(p, near, point, spare.v);
    V change{};
    for (Index s = 0; s < p.sides; s++) {
        const Index j = p.owner[s];
        const V t = point.t[s] = max(p.G[s] * point.v[j] - p.h[s], V{});
        const V z = point.z[s] = max(p.G[s] * near.z[j] * p.columns[j] / p.dual, V{});
        // A bound that has moved away leaves a slack and a dual that are both large.
        change = max(change, t * z > 2 * least_mu ? min(t, z) : V{});
    }
    p.make_interior(point);
    newton.linearise();
    change = max(max(change, largest(newton.rows, m)),
                 max(largest(newton.costs, n + m), largest(newton.sides, p.sides)));
    const V mu = max(clip(change * sqrt(change) / 10, all<V>(1e-6), all<V>(1)), least_mu),
            root = sqrt(mu);

    Array<V> farthest = spare.v;
    fill(farthest, n + m, root);
    for (Index s = 0; s < p.sides; s++)
        farthest[p.owner[s]] = max(farthest[p.owner[s]], abs(p.G[s]) * point.t[s]);
    for (Index s = 0; s < p.sides; s++) {
        const Index j = p.owner[s];
        // A net dual says nothing of what two sides have in common.
        const V z = point.z[s] + (p.side_count[j] > 1 ? mu / farthest[j] : V{});
        const V least = mu / max(max(point.t[s], z), root);
        point.t[s] = max(point.t[s], least);
        point.z[s] = max(z, least);
    }
    p.make_interior(point);
}

}  // namespace jaxipm
