// How a step is chosen from a factored Newton system, as in the JAX engine's methods.
#pragma once

#include "newton.h"

namespace jaxipm {

// The caller moves the point by these lengths along the method's `direction`.
template <class V>
struct Step {
    V primal, dual, solve_error;
    V mu;  // after the step
};

// Mehrotra's predictor-corrector, with up to `correctors` centrality correctors (Gondzio, 1996).
template <class V>
class Gondzio {
  public:
    Point<V> direction;

    Gondzio(Arena& arena, const Structure& s, int correctors)
        : direction(arena, s),
          correctors_(correctors),
          trial_(correctors > 0 ? Point<V>(arena, s) : direction),
          target_(arena.take<V>(correctors > 0 ? 2 * (s.n + s.m) : 0)) {}

    template <class System>
    JAXIPM_NOINLINE Step<V> step(System& newton) {
        const V one = all<V>(1), products = newton.mu * newton.problem.pairs;
        const Point<V> d = direction;
        // Lustig, Marsten and Shanno, eqs. 19 to 22.
        const DirectionSummary<V> affine = newton.direction(d, [](Index) { return V{}; });
        const V after =
            affine.products_after(products, min(affine.primal, one), min(affine.dual, one));
        const V left = max(after, V{}) / positive_or_one(products),
                centre = left * left * left * newton.mu;
        const auto target = [=](Index s) { return centre - d.t[s] * d.z[s]; };
        for (Index s = 0; correctors_ > 0 && s < newton.problem.sides; s++) target_[s] = target(s);
        DirectionSummary<V> best = newton.direction(d, target);
        if (correctors_ > 0) recentre(newton, centre, best);
        // Go nearer to the boundary as the affine step gets better.
        const V fraction = clip(1 - left / 20, all<V>(0.95), all<V>(kSingle<V> ? 0.999 : 0.9999));
        const V primal = fraction * min(best.primal, one), dual = fraction * min(best.dual, one);
        return {primal, dual, best.error,
                best.products_after(products, primal, dual) / newton.problem.pairs};
    }

  private:
    // Aims at a longer step, and moves the products that would then be outliers towards `centre`.
    template <class System>
    JAXIPM_NOINLINE void recentre(System& newton, V centre, DirectionSummary<V>& best) {
        const Problem<V>& p = newton.problem;
        const Point<V>&at = newton.point, &d = direction;
        const V one = all<V>(1);
        Mask<V> going = one > 0;
        for (int k = 0; k < correctors_; k++) {
            const V sum = min(best.primal, one) + min(best.dual, one);
            going = going && sum < all<V>(1.9);
            if (!any(going)) return;
            const V primal = min(all<V>(1.5) * best.primal + all<V>(0.1), one);
            const V dual = min(all<V>(1.5) * best.dual + all<V>(0.1), one);
            const DirectionSummary<V> summary = newton.direction(trial_, [&](Index s) {
                const V product = (at.t[s] + primal * d.t[s]) * (at.z[s] + dual * d.z[s]);
                return target_[s] +=
                       max(clip(product, centre / 10, centre * 10) - product, -10 * centre);
            });
            going = going && min(summary.primal, one) + min(summary.dual, one) > all<V>(1.01) * sum;
            const auto keep = [&](Array<V> to, Array<V> from, Index count) {
                for (Index j = 0; j < count; j++) to[j] = going ? from[j] : to[j];
            };
            keep(d.v, trial_.v, p.n + p.m);
            keep(d.y, trial_.y, p.m);
            keep(d.t, trial_.t, p.sides);
            keep(d.z, trial_.z, p.sides);
            best.replace_where(going, summary);
        }
    }

    int correctors_;
    Point<V> trial_;
    Array<V> target_;
};

// The homogeneous self-dual method (Xu, Hung and Ye, 1996), for one LP. The point is divided by τ
// after each step, so it is an ordinary iterate, which runs off along a certificate when there is
// no optimum.
class Homogeneous {
  public:
    Point<double> direction;

    Homogeneous(Arena& arena, const Structure& s) : direction(arena, s), response_(arena, s) {}

    void begin(double mu) {
        kappa_ = positive_or_one(mu);
        tau_ = 1;
    }

    // A figure that keeps falling while the run makes progress.
    double progress(double mu, double pairs) const { return (mu + kappa_ / pairs) * tau_ * tau_; }

    template <class System>
    JAXIPM_NOINLINE Step<double> step(System& newton) {
        const Problem<double>& p = newton.problem;
        const Point<double>&at = newton.point, &d = direction;
        const auto dual_less_primal = [&](const Point<double>& point) {
            return dot(p.b, point.y, p.m) + dot(p.h, point.z, p.sides) - dot(p.c, point.v, p.n);
        };
        const double mu = (newton.mu * p.pairs + kappa_) / (double(p.sides) + 1),
                     surplus = dual_less_primal(at);
        // The response to a unit of τ is `point + response`, which avoids solving with huge bounds.
        newton.direction(response_, [&](Index s) { return -at.t[s] * at.z[s]; });
        const double pivot = kappa_ + surplus + dual_less_primal(response_);

        double tau = 0, kappa = 0, error = 0;
        const auto whole_t = [&](Index s) { return d.t[s] + tau * at.t[s]; };
        const auto whole_z = [&](Index s) { return d.z[s] + tau * at.z[s]; };
        // Leaves in `direction` the part that dividing by τ keeps, and gives the longest step.
        const auto toward = [&](double centre, bool corrects, double share) {
            const double change = centre - (corrects ? tau * kappa : 0) - kappa_;
            error =
                newton
                    .direction(
                        d, [&](Index s) { return corrects ? centre - whole_t(s) * whole_z(s) : 0; },
                        share)
                    .error;
            tau = (change - dual_less_primal(d) - share * (surplus - kappa_)) / pivot;
            kappa = change - kappa_ * tau;
            p.move(d, d, response_, tau, tau);
            double rate = max(max(-tau, -kappa / kappa_), 1e-3);
            for (Index s = 0; s < p.sides; s++)
                rate = max(rate, max(-whole_t(s) / at.t[s], -whole_z(s) / at.z[s]));
            return 1 / rate;
        };
        const double left = 1 - min(toward(0, false, 1), 1.0), sigma = left * left * left;
        const double length = min(0.99 * toward(sigma * mu, true, 1 - sigma), 1.0),
                     growth = 1 + length * tau;
        kappa_ = (kappa_ + length * kappa) / growth;
        tau_ *= growth;
        return {length / growth, length / growth, error, sigma * mu};
    }

  private:
    Point<double> response_;
    double kappa_ = 1, tau_ = 1;  // `kappa_` is κ / τ
};

}  // namespace jaxipm
