// The quick attempts, as in `stages/fast.py`: iterations in lanes, without refinement or checks,
// until the optimal face shows. Then the float64 polish and the check, which claims only optima.
#pragma once

#include "first_order.h"
#include "methods.h"
#include "polish.h"
#include "report.h"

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
    V* active;        // the guess of `guess_active`, in the terms of `Polish`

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
        V basic_at_vertex = all<V>(double(p.m)), held_at_vertex{};
        for (Index j = 0; j < p.n + p.m; j++) held_at_vertex += p.movable[j];
        held_at_vertex_ = held_at_vertex - basic_at_vertex;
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
    V *indicator_, *balance_;
    V held_at_vertex_{};
    bool balanced_ = false;
};

// Members whose float64 data is in the lanes of `D`, with the means to conclude them.
template <class D>
struct Group {
    Members<D> members;
    Form<D> form;
    Verifier<D> verifier;
    Answer<D> answer;
    D tol{}, max_iter{};
    Mask<D> open{};  // the members that have no solution yet

    Group(Arena& arena, const Structure& structure, const Batch& batch)
        : form(arena, structure, batch), verifier(arena, form), answer(arena, structure) {}

    // Gives the members that the data does not settle by itself.
    Mask<D> load(const Batch& batch, const Members<D>& chosen) {
        const bool same_matrix = members.count > 0 && batch.shares_matrix();
        members = chosen;
        form.load(batch, members);
        verifier.find_sizes(same_matrix);
        tol = members.scalars(batch.in.tol);
        max_iter = members.scalars(batch.in.max_iter);
        D number{};
        for (int l = 0; l < kLanes<D>; l++) set_lane(number, l, l);
        open = number < members.count;
        return open && !verifier.sizes.invalid && !verifier.sizes.crossed;
    }

    // Projects `answer` on the polish's face, and reports the `tried` members for which that is an
    // optimum, or whose iterations are spent.
    template <class Solver>
    void conclude(const Batch& batch, Polish<D, Solver>& polish, Mask<D> tried, D iterations) {
        if (!any(tried)) return;
        polish.begin(verifier, answer);
        D last_error = all<D>(kInfinity);
        for (int pass = 0; any(tried); pass++) {
            polish.improve(verifier, answer);
            verifier.allow_sides(answer.x, polish.row_scales);
            const Residuals<D> residuals = verifier.measure(answer);
            // A right face is met to rounding. A pass costs little, and may get there.
            const D error = residuals.weighted();
            const bool is_last = pass == 3, is_first = pass == 0;
            const Mask<D> again = tried && error > 1e-11 &&
                                  error < (is_last    ? D{}
                                           : is_first ? all<D>(1e-2)
                                                      : last_error / 4);
            const Mask<D> exact = residuals.worst() <= min(tol, all<D>(1e-10)) && error <= 1e-9;
            const Mask<D> ended = tried && !again && (exact || iterations >= max_iter);
            for (int l = 0; l < members.count; l++) {
                if (!lane(ended, l)) continue;
                const Status status = lane(exact, l) ? kOptimal : kIterationLimit;
                report(batch, members[l], l, status, form, answer, residuals, lane(iterations, l));
            }
            open = open && !ended;
            tried = again;
            last_error = error;
        }
    }
};

// The members that wait for their next attempt, each with the answer to go on from.
template <class D>
struct Waiting {
    Members<D> members;
    Answer<D> answer;
    D iterations{};

    Waiting(Arena& arena, const Structure& structure)
        : answer(arena, structure), structure_(structure) {}

    template <class V>
    void add(Index member, const Answer<V>& from, int l, double spent) {
        // Spare lanes take the same values, which keeps them from running on.
        for (int to = members.count; to < (members.count == 0 ? kLanes<D> : members.count + 1);
             to++) {
            for (Index j = 0; j < structure_.n; j++) set_lane(answer.x[j], to, lane(from.x[j], l));
            for (Index j = 0; j < structure_.n + structure_.m; j++)
                set_lane(answer.z[j], to, lane(from.z[j], l));
            set_lane(iterations, to, spent);
        }
        members.add(member);
    }

  private:
    const Structure& structure_;
};

// The first attempt iterates in the float32 lanes `F`, and the second in the float64 lanes `D`.
// `Rescue` takes what is left, as `rescue(member, iterations)`.
template <class F, class D>
class UncheckedAttempts {
  public:
    static constexpr int kParts = kLanes<F> / kLanes<D>;
    static constexpr int kWidth = kLanes<F>;

    UncheckedAttempts(Arena& arena, const Structure& s, const Batch& batch)
        : batch_(batch),
          first_(arena, s, batch),
          second_(arena, kParts > 1 ? s : kNothing, batch),
          kkt_(arena, s),
          polish_(arena, s, kkt_),
          rounded_(arena, s, batch),
          single_kkt_(arena, s),
          single_(arena, rounded_.A, single_kkt_),
          start_(arena, s, first_order_steps(s)),
          rough_(arena, s),
          waiting_(arena, s),
          resumed_(arena, s, batch),
          scaled_(arena, s),
          double_(arena, scaled_, kkt_) {}

    // Takes up to `kWidth` members, from `first` on.
    template <class Rescue>
    void attempt(Index first, Index end, Rescue& rescue) {
        const bool same_matrix = started_ && batch_.shares_matrix();
        started_ = true;
        const int parts = int(min<Index>(kParts, (end - first + kLanes<D> - 1) / kLanes<D>));
        F live{}, last_iteration{};
        for (int part = 0; part < kParts; part++) {
            Members<D> members;
            for (Index k = first + Index{part} * kLanes<D>; k < end && !members.full(); k++)
                members.add(k);
            // A part with no members copies the first, so that its lanes hold sound data.
            Group<D>& group = part < parts ? this->part(part) : first_;
            if (part < parts) set_part(live, part, one_if<D>(group.load(batch_, members)));
            set_part(last_iteration, part, min(group.max_iter, all<D>(kMostSteps)));
            round_into(group.form, part, same_matrix);
        }
        iterate_in_float32(same_matrix, live > 0, last_iteration);

        const Problem<F>& p = single_.problem;
        const F sound = one_if<F>(single_.sound);
        p.unscale(single_.point, rough_);
        for (int part = 0; part < parts; part++) {
            Group<D>& group = this->part(part);
            const auto widen = [&](D* to, const F* from, Index count) {
                for (Index j = 0; j < count; j++) to[j] = widened<D>(from[j], part);
            };
            widen(group.answer.x, rough_.x, p.n);
            widen(group.answer.y, rough_.y, p.m);
            widen(polish_.active, single_.active, p.n + p.m);
            widen(polish_.column_scales, p.columns, p.n);
            widen(polish_.row_scales, p.rows, p.m);
            group.conclude(batch_, polish_, widened<D>(sound, part) > 0,
                           widened<D>(single_.iterations, part));
            for (int l = 0; l < group.members.count; l++) {
                const int from = part * kLanes<D> + l;
                if (!lane(group.open, l)) continue;
                if (lane(sound, from) > 0) {
                    waiting_.add(group.members[l], rough_, from, lane(single_.iterations, from));
                    if (waiting_.members.full()) resume(rescue);
                } else {
                    rescue(group.members[l], lane(single_.iterations, from));
                }
            }
        }
    }

    // Goes on in float64 from where the first attempt gave up, until the face is beyond doubt.
    template <class Rescue>
    void resume(Rescue& rescue) {
        if (waiting_.members.count == 0) return;
        Group<D>& group = resumed_;
        Problem<D>& p = double_.problem;
        const bool same_matrix = group.members.count > 0 && batch_.shares_matrix();
        Mask<D> live = group.load(batch_, waiting_.members);
        waiting_.members.count = 0;
        if (!same_matrix) p.equilibrate(group.form.A, 1);
        p.set_vectors(group.form);
        // Float32 may have gone too far towards a wrong face, so this backs off.
        warm_start(double_.newton, waiting_.answer, all<D>(3e-5), double_.spare());
        copy(polish_.column_scales, p.columns, p.n);
        copy(polish_.row_scales, p.rows, p.m);
        double_.iterations = waiting_.iterations;
        Stop<D> stop{100, 600, all<D>(1e-14),
                     min(group.max_iter, waiting_.iterations + kMostSteps)};
        for (int round = 0; round < 2 && any(live); round++) {
            double_.run(batch_, live, stop);
            double_.guess_active(D{});
            p.unscale(double_.point, group.answer);
            copy(polish_.active, double_.active, p.n + p.m);
            group.conclude(batch_, polish_, double_.sound, double_.iterations);
            live = group.open && double_.sound && double_.iterations < stop.last_iteration;
            stop.at_vertex = stop.elsewhere = 1e4;
        }
        for (int l = 0; l < group.members.count; l++) {
            if (lane(group.open, l)) rescue(group.members[l], lane(double_.iterations, l));
        }
    }

  private:
    static constexpr int kMostSteps = 25;

    static int first_order_steps(const Structure& s) {
        const bool pays =
            !s.sparse && UncheckedRun<F>::cost_ratio(s) >= tuning::kLeastFirstOrderRatio;
        return pays ? min(int(6 * sqrt(double(s.lines()))), 128) : 0;
    }

    Group<D>& part(int number) { return number == 0 ? first_ : second_; }

    void round_into(const Form<D>& form, int part, bool same_matrix) {
        const auto narrow = [&](F* to, const D* from, Index count) {
            for (Index j = 0; j < count; j++) set_part(to[j], part, from[j]);
        };
        if (!same_matrix) narrow(rounded_.A.values, form.A.values, form.A.size);
        narrow(rounded_.c, form.c, form.n);
        narrow(rounded_.lower, form.lower, form.n + form.m);
        narrow(rounded_.upper, form.upper, form.n + form.m);
    }

    void iterate_in_float32(bool same_matrix, Mask<F> live, F last_iteration) {
        Problem<F>& p = single_.problem;
        if (!same_matrix) {
            // Whole numbers make for dependent rows and ties, and so for fewer basic variables.
            Mask<F> whole = F{} == 0;
            for (Index e = 0; e < p.A.size && any(whole); e += 7) {
                whole = whole &&
                        abs(p.A.values[e]) + all<F>(0x1p23) - all<F>(0x1p23) == abs(p.A.values[e]);
            }
            most_overruled_ = whole ? F{} : all<F>(2);
            p.equilibrate(rounded_.A, 1);
        }
        p.set_vectors(rounded_);
        typical_start(p, single_.point);
        single_.measure_from_here();
        // The closest of N calls takes a μ of about 1 / N² of the first.
        const double reach = clip(1 / (double(p.n + p.m) * double(p.n + p.m)), 3e-6, 1e-4);
        const F least_mu = all<F>(reach) * p.mu(single_.point);
        start_.improve(p, single_.point);
        single_.iterations = F{};
        single_.run(batch_, live, {10, 150, least_mu, last_iteration});
        single_.guess_active(most_overruled_);
    }

    const Batch& batch_;
    Group<D> first_, second_;
    Kkt<D> kkt_;
    Polish<D, Kkt<D>> polish_;

    Form<F> rounded_;  // its matrix is scaled in place
    Kkt<F> single_kkt_;
    UncheckedRun<F> single_;
    FirstOrderStart<F> start_;
    Answer<F> rough_;
    F most_overruled_{};
    bool started_ = false;

    Waiting<D> waiting_;
    Group<D> resumed_;
    Matrix<D> scaled_;
    UncheckedRun<D> double_;
};

}  // namespace jaxipm
