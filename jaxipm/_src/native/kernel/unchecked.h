// Iterations in lanes, without refinement or checks, until the optimal face shows.
#pragma once

#include "methods.h"

namespace jaxipm {

// When a run ends.
template <class V>
struct Stop {
    // By what factor every indicator must be away from 1, if they point to a vertex and if not.
    double at_vertex, elsewhere;
    V least_mu;  // where the precision of the run gives out
    V last_iteration;
};

template <class V>
class UncheckedRun {
  public:
    // An iterate this large, on the scaled problem, is running away.
    static constexpr double kLargestIterate = 1e5;

    Problem<V> problem;
    Point<V> point;
    Newton<V, Kkt<V>> newton;
    V iterations{};
    Mask<V> sound{};  // whether the point is worth projecting, or going on from
    Array<V> active;  // the guess of `guess_active`, in the terms of `Polish`

    UncheckedRun(Arena& arena, Matrix<V>& scaled, Kkt<V>& kkt)
        : problem(arena, scaled),
          point(arena, scaled.structure),
          newton(arena, problem, point, kkt),
          active(arena.take<V>(problem.n + problem.m)),
          method_(arena, scaled.structure,
                  2 * (cost_ratio(scaled.structure) >= tuning::kLeastCorrectedRatio)),
          indicator_(arena.take<V>(2 * (problem.n + problem.m))),
          balance_(arena.take<V>(2 * (problem.n + problem.m))) {}

    // What a factorisation costs, in solves.
    static double cost_ratio(const Structure& s) { return s.factor_work / s.solve_work; }

    const Point<V>& spare() const { return method_.direction; }

    // Lets the fall of each slack against its dual since this centred point count too. That shows
    // the face a step sooner on a well-scaled problem, and is steadier in float32.
    void measure_from_here() {
        for (Index s = 0; s < problem.sides; s++)
            balance_[s] = point.t[s] / (point.z[s] + all<V>(kTiny<V>));
        balanced_ = true;
    }

    void run(const Batch& batch, Mask<V> live, const Stop<V>& stop) {
        const Problem<V>& p = problem;
        held_at_vertex_ = all<V>(-double(p.m));
        for (Index j = 0; j < p.n + p.m; j++) held_at_vertex_ += p.movable[j];
        sound = live;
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

    void check_size() {
        const Problem<V>& p = problem;
        sound = sound && largest(point.v, p.n + p.m) < all<V>(kLargestIterate) &&
                largest(point.z, p.sides) < all<V>(kLargestIterate);
    }

    // The face that the indicators point to. Their order is right an iteration before each is on
    // its own side of 1, so up to `most_overruled` close calls give way to the count at a vertex.
    void guess_active(V most_overruled) {
        const Problem<V>& p = problem;
        V threshold = all<V>(1), excess = -held_at_vertex_;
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
            const bool follows_twin = s > 0 && p.owner[s - 1] == p.owner[s];
            const V rival = follows_twin ? max(threshold, indicator_[s - 1]) : threshold;
            active[p.owner[s]] = indicator_[s] > rival ? p.G[s] : active[p.owner[s]];
        }
    }

  private:
    // Moves the live lanes, and says in which the face is still in doubt. A side's indicator is the
    // factor by which its slack fell faster than its dual (El-Bakry, Tapia and Zhang, 1994).
    Mask<V> advance(const Step<V>& step, Mask<V> live, const Stop<V>& stop) {
        const Problem<V>& p = problem;
        const Point<V>& d = method_.direction;
        V size{}, held{}, least_held = all<V>(kInfinity), most_loose{};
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
            if (balanced_) indicator *= rise * balance_[s];
            point.t[s] = live ? new_t : t;
            point.z[s] = live ? new_z : z;
            indicator_[s] = live ? indicator : indicator_[s];
            const Mask<V> is_held = indicator > 1;
            held += one_if<V>(is_held);
            least_held = min(least_held, is_held ? indicator : all<V>(kInfinity));
            most_loose = max(most_loose, is_held ? V{} : indicator);
            size = max(size, new_z);
        }
        const V needed = held == held_at_vertex_ ? all<V>(stop.at_vertex) : all<V>(stop.elsewhere);
        return (least_held < needed || most_loose * needed > 1) && size < all<V>(kLargestIterate);
    }

    Gondzio<V> method_;
    Array<V> indicator_, balance_;
    V held_at_vertex_{};
    bool balanced_ = false;
};

}  // namespace jaxipm
