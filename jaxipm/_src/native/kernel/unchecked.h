// Iterations in lanes, without refinement or checks, until the optimal face shows.
#pragma once

#include "methods.h"

namespace jaxipm {

// When a run ends.
template <class V>
struct Termination {
    // By what factor every indicator must be away from 1, if they point to a vertex and if not.
    double at_vertex, elsewhere;
    V least_mu;  // below this the run's precision has no digits left
    V last_iteration;
};

template <class V>
class UncheckedRun {
  public:
    // An iterate this large, on the scaled problem, is diverging.
    static constexpr double kLargestIterate = 1e5;

    Problem<V> problem;
    Point<V> point;
    Newton<V, Kkt<V>> newton;
    V iterations{};
    Mask<V> usable{};  // whether the point is worth projecting, or going on from
    Array<V> active;   // the guess of `guess_active`, in the terms of `Polish`

    UncheckedRun(Arena& arena, Matrix<V>& scaled, Kkt<V>& kkt)
        : problem(arena, scaled),
          point(arena, scaled.structure),
          newton(arena, problem, point, kkt),
          active(arena.take<V>(problem.n + problem.m)),
          method_(arena, scaled.structure,
                  2 * (cost_ratio(scaled.structure) >= tuning::kLeastCorrectedRatio)),
          indicator_(arena.take<V>(2 * (problem.n + problem.m))),
          baseline_(arena.take<V>(2 * (problem.n + problem.m))) {}

    // What a factorisation costs, in solves.
    static double cost_ratio(const Structure& s) { return s.factor_work / s.solve_work; }

    const Point<V>& spare() const { return method_.direction; }

    // Makes the indicators also count the change in each `z / t` since this centred point. That
    // shows the face a step sooner on a well-scaled problem, and is steadier in float32.
    void set_indicator_baseline() {
        for (Index s = 0; s < problem.sides; s++)
            baseline_[s] = point.t[s] / (point.z[s] + all<V>(kTiny<V>));
        has_baseline_ = true;
    }

    JAXIPM_NOINLINE void run(const Batch& batch, Mask<V> live, const Termination<V>& stop) {
        const Problem<V>& p = problem;
        active_at_vertex_ = all<V>(-double(p.m));
        for (Index j = 0; j < p.n + p.m; j++) active_at_vertex_ += p.movable[j];
        usable = live;
        live = live && iterations < stop.last_iteration;
        for (Index s = 0; s < p.sides; s++) indicator_[s] = V{};
        while (any(live) && !batch.is_cancelled()) {
            newton.linearise();
            newton.factor();
            const Step<V> step = method_.step(newton);
            iterations += one_if<V>(live);
            // After a breakdown of the factorisation, the point before it is still worth having.
            live = live && step.mu == step.mu;
            live = advance(step, live, stop) && live && step.mu > stop.least_mu &&
                   iterations < stop.last_iteration;
        }
        check_size();
    }

    JAXIPM_NOINLINE void check_size() {
        const Problem<V>& p = problem;
        usable = usable && largest(point.v, p.n + p.m) < all<V>(kLargestIterate) &&
                 largest(point.z, p.sides) < all<V>(kLargestIterate);
    }

    // The active set that the indicators point to. They rank the sides correctly an iteration
    // before 1 separates them, so the threshold moves past up to `most_overruled` sides if that
    // gives as many active bounds as a nondegenerate vertex has.
    JAXIPM_NOINLINE void guess_active(V most_overruled) {
        const Problem<V>& p = problem;
        V threshold = all<V>(1), excess = -active_at_vertex_;
        for (Index s = 0; s < p.sides; s++) excess += one_if<V>(indicator_[s] > 1);
        excess = abs(excess) <= most_overruled ? excess : V{};
        while (any(excess != 0)) {
            V above = all<V>(kInfinity), below{};
            for (Index s = 0; s < p.sides; s++) {
                above = indicator_[s] > threshold ? min(above, indicator_[s]) : above;
                below = indicator_[s] <= threshold ? max(below, indicator_[s]) : below;
            }
            threshold = excess > 0 && above < all<V>(1e5) ? above : threshold;
            threshold = excess < 0 && below > all<V>(1e-5) ? below * all<V>(0.9999) : threshold;
            excess += one_if<V>(excess < 0) - one_if<V>(excess > 0);
        }
        fill(active, p.n + p.m, V{});
        for (Index s = 0; s < p.sides; s++) {
            const bool is_second_side = s > 0 && p.owner[s - 1] == p.owner[s];
            const V to_beat = is_second_side ? max(threshold, indicator_[s - 1]) : threshold;
            active[p.owner[s]] = indicator_[s] > to_beat ? p.G[s] : active[p.owner[s]];
        }
    }

  private:
    // Moves the live lanes, and says in which the face is still in doubt. A side's indicator is the
    // factor by which its slack fell faster than its dual (El-Bakry, Tapia and Zhang, 1994).
    Mask<V> advance(const Step<V>& step, Mask<V> live, const Termination<V>& stop) {
        const Problem<V>& p = problem;
        const Point<V>& d = method_.direction;
        V size{}, active_count{}, least_active = all<V>(kInfinity), most_inactive{};
        for (Index j = 0; j < p.n + p.m; j++) {
            point.v[j] = live ? point.v[j] + step.primal * d.v[j] : point.v[j];
            size = max(size, abs(point.v[j]));
        }
        for (Index i = 0; i < p.m; i++)
            point.y[i] = live ? point.y[i] + step.dual * d.y[i] : point.y[i];
        for (Index s = 0; s < p.sides; s++) {
            const V t = point.t[s], z = point.z[s];
            const V new_t = t + step.primal * d.t[s], new_z = z + step.dual * d.z[s];
            const V rise = new_z / new_t;
            V indicator = rise * t * (t * newton.inverse_product(s));
            if (has_baseline_) indicator *= rise * baseline_[s];
            point.t[s] = live ? new_t : t;
            point.z[s] = live ? new_z : z;
            indicator_[s] = live ? indicator : indicator_[s];
            const Mask<V> is_active = indicator > 1;
            active_count += one_if<V>(is_active);
            least_active = min(least_active, is_active ? indicator : all<V>(kInfinity));
            most_inactive = max(most_inactive, is_active ? V{} : indicator);
            size = max(size, new_z);
        }
        const V needed =
            active_count == active_at_vertex_ ? all<V>(stop.at_vertex) : all<V>(stop.elsewhere);
        return (least_active < needed || most_inactive * needed > 1) &&
               size < all<V>(kLargestIterate);
    }

    Gondzio<V> method_;
    Array<V> indicator_, baseline_;
    V active_at_vertex_{};
    bool has_baseline_ = false;
};

}  // namespace jaxipm
