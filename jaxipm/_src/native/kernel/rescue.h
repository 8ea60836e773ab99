// All that is done for one LP at a time: the checked attempts, and what the options add to them.
#pragma once

#include "central.h"
#include "vertex.h"

namespace jaxipm {

class Rescue {
  public:
    Rescue(Arena& arena, const Structure& s, const Batch& batch)
        : batch_(batch),
          run_(arena, s, batch),
          crossover_(arena, batch.vertex ? s : kNothing, batch, run_),
          answer_(arena, s),
          on_path_(arena, s),
          predictor_(arena, batch.smooths() ? s : kNothing),
          corrector_(arena, batch.smooths() ? s : kNothing) {}

    // Solves a member that has had `spent` iterations, and reports it.
    void solve(Index member, double spent) {
        Members<double> members;
        members.add(member);
        run_.load(members, spent);
        const double mu = members.scalars(batch_.in.smoothing);
        if (!(mu >= 0 && mu < kInfinity)) run_.verifier.sizes.invalid = true;
        Verdict verdict{kNumericalError, answer_, {}};
        if (batch_.is_warm() && spent == 0 && mu == 0 && answer_.load(batch_, members))
            verdict = run_.solve_from(answer_);
        if (verdict.status != kOptimal) verdict = run_.solve();
        answer_.assign(verdict.answer, run_.form);
        verdict.answer = answer_;
        if (verdict.status == kOptimal && batch_.vertex) crossover_(answer_, verdict.residuals);
        if (mu > 0 && (verdict.status == kOptimal || verdict.status == kNumericalError))
            verdict = centre(mu, verdict);
        report(batch_, member, 0, verdict.status, run_.form, verdict.answer, verdict.residuals,
               run_.iterations);
    }

    // Makes basic the optimum that lane `l` holds, and reports it.
    template <class V>
    void make_basic(Index member, double spent, const Answer<V>& optimum,
                    const Residuals<V>& of_lanes, int l) {
        Members<double> members;
        members.add(member);
        run_.load(members, spent);
        answer_.set_member(0, optimum, l, run_.form.A.structure);
        Residuals<double> residuals{lane(of_lanes.primal, l), lane(of_lanes.dual, l),
                                    lane(of_lanes.gap, l), lane(of_lanes.excess, l),
                                    lane(of_lanes.objective, l)};
        crossover_(answer_, residuals);
        report(batch_, member, 0, kOptimal, run_.form, answer_, residuals, run_.iterations);
    }

  private:
    static constexpr int kMostCentringSteps = 100;
    // Errors of a certificate that there is no central path. The first ends the run, since a point
    // further along it would be all rounding. The second is enough for the claim.
    static constexpr double kDecisive = 1e-14, kProved = 1e-9;

    // Goes to the central path, once the LP itself has been tried.
    JAXIPM_NOINLINE Verdict centre(double mu, const Verdict& exact) {
        const bool has_optimum = exact.status == kOptimal;
        Newton<double, SwitchingKkt>& newton = run_.newton;
        Centring<double, SwitchingKkt> centring(newton, predictor_, corrector_);
        centring.target = run_.begin_centring(mu);
        double change = kInfinity, no_path = kInfinity;
        const double last = min(run_.iterations + kMostCentringSteps, run_.max_iter);
        while (run_.iterations < last && no_path >= kDecisive && !batch_.is_cancelled()) {
            const double before = change;
            change = centring.step(true);
            run_.iterations++;
            run_.linearise();
            no_path = min(no_path_error(centring.last_move()), no_path);
            if (!(change < kInfinity) || centring.has_converged(change, before, run_.tol)) break;
        }

        Verifier<double>& verifier = run_.verifier;
        // Between far bounds the path runs far out. That hides nothing once the LP has its verdict.
        if (has_optimum) verifier.sizes.forced_x = kInfiniteBound;
        complete_answer(newton.problem, newton.point, verifier, on_path_);
        // Only dependent equalities are left violated. Unless the LP is known to have an optimum,
        // nothing but the rounding of their sides may explain that.
        has_optimum ? verifier.allow_all(on_path_, nullptr, false)
                    : verifier.allow_sides(on_path_.x, newton.problem.rows, true);
        const Residuals<double> residuals = measure_on_path(verifier, on_path_, mu, corrector_.v);
        if (residuals.worst() <= run_.tol &&
            centring.exists(run_.form.uncertainty.in_constraints()) && no_path >= kDecisive) {
            return {kOptimal, on_path_, residuals};
        }
        // The last iterate of a run that found no path is huge. The LP's own optimum is more use.
        if (has_optimum && no_path <= kProved)
            return {kNoCentralPath, exact.answer, exact.residuals};
        return {run_.iterations >= run_.max_iter ? kIterationLimit : kNumericalError, on_path_,
                residuals};
    }

    // The error of a move as a certificate that the barrier problem has no minimiser. Either its
    // duals show that some sides leave no interior, or some slacks grow at no cost.
    double no_path_error(const Point<double>& move) {
        const Problem<double>& p = run_.newton.problem;
        Array<double> rows = corrector_.y, costs = corrector_.v;
        p.A.products(move.v, move.y, rows, costs);
        for (Index i = 0; i < p.m; i++) {
            rows[i] -= move.v[p.n + i];
            costs[p.n + i] = -move.y[i];
        }
        double most_z = 0, most_t = 0, dual = -dot(p.b, move.y, p.m) - dot(p.h, move.z, p.sides);
        double primal = max(dot(p.c, move.v, p.n), largest(rows, p.m));
        for (Index s = 0; s < p.sides; s++) {
            const double slack = p.G[s] * move.v[p.owner[s]];
            costs[p.owner[s]] += p.G[s] * move.z[s];
            most_z = max(most_z, move.z[s]);
            most_t = max(most_t, slack);
            dual = max(dual, -move.z[s]);
            primal = max(primal, -slack);
        }
        for (Index j = 0; j < p.n + p.m; j++) dual = max(dual, p.movable[j] * abs(costs[j]));
        return min(most_z > 0 ? dual / most_z : kInfinity,
                   most_t > 0 ? primal / most_t : kInfinity);
    }

    const Batch& batch_;
    CheckedRun run_;
    Crossover crossover_;
    Answer<double> answer_, on_path_;
    Point<double> predictor_, corrector_;
};

}  // namespace jaxipm
