// The attempts that can end in any verdict, for one LP in float64: Gondzio's method, and then the
// homogeneous one. Every iterate is checked, as in `core/judge.py` and `core/candidates.py`.
#pragma once

#include "methods.h"
#include "polish.h"
#include "report.h"
#include "starts.h"

namespace jaxipm {

class CheckedAttempts {
  public:
    CheckedAttempts(Arena& arena, const Structure& s, const Batch& batch)
        : batch_(batch),
          m_(s.m),
          n_(s.n),
          form_(arena, s, batch),
          verifier_(arena, form_),
          scaled_(arena, s),
          problem_(arena, scaled_),
          solver_(arena, s),
          point_(arena, s),
          first_point_(arena, s),
          newton_(arena, problem_, point_, solver_),
          gondzio_(arena, s, 3),
          homogeneous_(arena, s),
          polish_(arena, s, solver_),
          optimum_(arena, s),
          rounded_(arena, s),
          farkas_(arena, s),
          ray_(arena, s),
          answer_(arena, s),
          certificate_(arena, s),
          side_error_(arena.take<double>(m_)),
          falls_(arena.take<double>(2 * (n_ + m_))),
          no_costs_(arena.take<double>(n_)),
          costs_(form_.c),
          of_rows_(arena.take<double>(m_)),
          of_columns_(arena.take<double>(n_)) {
        newton_.refinements = 4;
        newton_.side_error = side_error_;
    }

    // Solves a member that has had `spent` iterations, and reports it.
    void operator()(Index member, double spent) {
        Members<double> members;
        members.add(member);
        form_.c = costs_;
        form_.load(batch_, members);
        verifier_.find_sizes();
        tol_ = members.scalars(batch_.in.tol);
        max_iter_ = members.scalars(batch_.in.max_iter);
        iterations_ = spent;
        Verdict verdict = attempt(false);
        if (verdict.status == kNumericalError) verdict = attempt(true);
        report(batch_, member, 0, verdict.status, form_, verdict.answer, verdict.residuals,
               iterations_);
    }

  private:
    // The best evidence for one verdict so far.
    struct Best {
        Answer<double> answer;
        Residuals<double> residuals;
        double error = kInfinity;

        Best(Arena& arena, const Structure& s) : answer(arena, s) {}

        void offer(double its_error, const Answer<double>& other, const Form<double>& form,
                   const Residuals<double>& its_residuals = {}) {
            if (!(its_error < error)) return;
            error = its_error;
            residuals = its_residuals;
            answer.assign(other, form);
        }

        bool proves() const { return error <= kCertificateTolerance; }
    };

    struct Verdict {
        Status status;
        Answer<double> answer;
        Residuals<double> residuals;
    };

    // Steps without progress before a run ends, with a claim in hand and without.
    static constexpr int kPatienceWithClaim = 3, kPatience = 12;
    // The errors below which a projection is worth its factorisation.
    static constexpr double kWorthPolishing = 1e-5, kWorthSharpening = 1e-3;
    static constexpr double kDiverged = 1e60;
    // In a certificate, an entry this small beside the largest is noise.
    static constexpr double kNoise = 1e-13;

    // The last resort scales in another way too, so that it does not fail as the run before it did.
    Verdict attempt(bool last_resort) {
        last_resort_ = last_resort;
        costless_ = lenient_ = false;
        form_.c = costs_;
        Best* const claims[] = {&optimum_, &rounded_, &farkas_, &ray_};
        for (Best* best : claims) {
            best->error = kInfinity;
            best->residuals = {};
            best->answer.clear(form_);
        }
        if (verifier_.sizes.invalid) return {kInvalidInput, farkas_.answer, {}};
        if (verifier_.sizes.crossed) return {kInfeasible, farkas_.answer, {}};
        verifier_.make_admissible(optimum_.answer);
        optimum_.residuals.objective = dot(form_.c, optimum_.answer.x, n_) + form_.offset;

        last_resort ? problem_.scale_geometrically(form_, 30) : problem_.equilibrate(form_.A, 8);
        problem_.set_vectors(form_);
        find_side_error();
        loosen(1e-14, 0);
        copy(polish_.column_scales, problem_.columns, n_);
        copy(polish_.row_scales, problem_.rows, m_);
        solver_.want_precision(last_resort);
        mehrotra_start(problem_, solver_, first_point_, point_);
        restart();
        while (iterations_ < max_iter_ && !batch_.is_cancelled() && advance()) {
        }
        return verdict();
    }

    void restart() {
        problem_.assign(point_, first_point_);
        newton_.linearise();
        homogeneous_.begin(newton_.mu);
        optimum_.error = rounded_.error = least_progress_ = kInfinity;
        idle_steps_ = 0;
    }

    // One iteration. It says whether another is wanted.
    bool advance() {
        const Problem<double>& p = problem_;
        newton_.factor();
        const Step<double> step =
            last_resort_ ? homogeneous_.step(newton_) : gondzio_.step(newton_);
        const Point<double>& d = last_resort_ ? homogeneous_.direction : gondzio_.direction;
        for (Index s = 0; s < p.sides; s++) {
            falls_[s] =
                (1 + step.dual * d.z[s] / point_.z[s]) / (1 + step.primal * d.t[s] / point_.t[s]);
        }
        p.move(point_, point_, d, step.primal, step.dual);
        newton_.linearise();
        iterations_++;

        const double before[] = {optimum_.error, farkas_.error, ray_.error};
        const double distance =
            max(largest(newton_.rows, m_), largest(newton_.costs, n_ + m_)) + abs(newton_.mu);
        examine(100 * distance);
        const bool has_claim = optimum_.error <= tol_;
        const bool closer = optimum_.error < 0.7 * before[0] || farkas_.error < 0.7 * before[1] ||
                            ray_.error < 0.7 * before[2];
        const double progress = last_resort_ ? homogeneous_.progress(newton_.mu, p.pairs)
                                             : max(distance, largest(newton_.sides, p.sides));
        const bool healthy = progress < 0.7 * least_progress_ && !has_claim;
        if (healthy) least_progress_ = progress;
        idle_steps_ = closer || healthy ? 0 : idle_steps_ + 1;
        const double size = max(largest(point_.v, n_ + m_), largest(point_.z, p.sides));
        const bool stuck = idle_steps_ >= (has_claim ? kPatienceWithClaim : kPatience) ||
                           !(size + newton_.mu < kDiverged) || !(progress > 1 / kDiverged);

        if (optimum_.error <= tol_ / 10 || farkas_.proves()) return false;
        if (has_claim) return !stuck;
        if (ray_.proves() && !costless_) {
            // A ray proves nothing without a feasible point, so the run starts again with no costs.
            costless_ = true;
            form_.c = no_costs_;
            fill(problem_.c, n_, 0.0);
        } else if (stuck && last_resort_ && !lenient_ && rounded_.error > tol_) {
            // Looser bounds settle a problem that misses feasibility by less than `tol`.
            lenient_ = true;
            loosen(tol_ / 10, 1);
            if (form_.uncertainty.in_constraints()) loosen(kFloat32Uncertainty, 0);
        } else {
            return !stuck;
        }
        restart();
        return true;
    }

    // Looks at the iterate, and then at the projection of whichever claim it is nearest to. Far
    // bounds keep the gap large until that projection, so `nearness` on the scaled problem counts
    // too.
    void examine(double nearness) {
        const Problem<double>& p = problem_;
        p.unscale(point_, answer_);
        verifier_.make_admissible(answer_);
        verifier_.multiply(answer_);
        for (Index j = 0; j < n_; j++)
            answer_.z[j] = p.movable[j] > 0 ? answer_.z[j] : verifier_.reduced[j];
        const auto if_worth = [](double error, double worth) {
            return error < worth ? error : kInfinity;
        };
        const double of_optimum = if_worth(min(nearness, offer_optimum(false)), kWorthPolishing);
        const double of_ray =
            if_worth(offer_ray(runaway(point_.v, p.columns, certificate_.x, n_)), kWorthSharpening);
        const double of_farkas =
            if_worth(offer_farkas(runaway(point_.y, p.rows, certificate_.y, m_)), kWorthSharpening);
        if (min(of_optimum, min(of_farkas, of_ray)) == kInfinity) return;
        // A sum that cancels to about the root of the error is taken to be heading for zero.
        if (of_optimum <= min(of_farkas, of_ray)) {
            polish_optimum();
        } else if (of_farkas <= of_ray) {
            if (!farkas_.proves()) sharpen_farkas(sqrt(of_farkas));
        } else if (!ray_.proves()) {
            sharpen_ray(sqrt(of_ray));
        }
    }

    // The entries that are running off to infinity, without those that stay behind.
    const Answer<double>& runaway(const double* values, const double* units, double* to,
                                  Index count) {
        const double most = largest(values, count),
                     least = most * clip(__builtin_pow(most, -0.7), kNoise, 1e-3);
        for (Index j = 0; j < count; j++) to[j] = abs(values[j]) > least ? units[j] * values[j] : 0;
        return certificate_;
    }

    double offer_optimum(bool polished) {
        verifier_.allow_sides(answer_.x, problem_.rows);
        const Residuals<double> residuals = verifier_.measure(answer_);
        const double worst = residuals.worst(), rank = residuals.weighted();
        // A projection that meets the aim is exact, so it beats an iterate that happens to.
        const double error = polished && rank <= tol_ / 10 ? 0
                             : worst <= tol_               ? min(rank, tol_)
                                                           : worst;
        optimum_.offer(error, answer_, form_, residuals);
        // Only when no attempt is left is the data as given taken to have no optimum.
        if (!last_resort_ || !form_.uncertainty.anywhere()) return error;
        verifier_.allow_all(answer_);
        const Residuals<double> allowed = verifier_.measure(answer_);
        // Of the answers that pass with the full allowance, the best one needs the least of it.
        const double with_allowance =
            allowed.worst() <= tol_ ? tol_ * (1 - 1 / (1 + worst)) : allowed.worst();
        rounded_.offer(with_allowance, answer_, form_, allowed);
        return min(error, with_allowance);
    }

    double offer_farkas(const Answer<double>& certificate) {
        const double error = verifier_.farkas(certificate, optimum_.answer);
        farkas_.offer(error, certificate, form_);
        return error;
    }

    double offer_ray(const Answer<double>& certificate) {
        const double error = verifier_.ray(certificate, optimum_.answer);
        ray_.offer(error, certificate, form_);
        return error;
    }

    void polish_optimum() {
        const Problem<double>& p = problem_;
        fill(polish_.active, n_ + m_, 0.0);
        for (Index s = 0; s < p.sides; s++) {
            const bool follows_twin = s > 0 && p.owner[s - 1] == p.owner[s];
            if (falls_[s] > max(1.0, follows_twin ? falls_[s - 1] : 0))
                polish_.active[p.owner[s]] = p.G[s];
        }
        polish_.begin(verifier_, answer_);
        double last_error = kInfinity;
        for (int pass = 0; pass < 5; pass++) {
            polish_.improve(verifier_, answer_);
            // A later pass is more exact, even where the check cannot tell.
            if (pass == 0) continue;
            const double error = offer_optimum(true);
            if (error == 0 || !(error < last_error / 4)) break;
            last_error = error;
        }
    }

    void sharpen_farkas(double small) {
        const Answer<double>& c = certificate_;
        verifier_.capped_terms(c, 0, kInfinity, of_rows_, of_columns_);
        for (Index j = 0; j < n_; j++) polish_.active[j] = abs(c.z[j]) > small * of_columns_[j];
        for (Index i = 0; i < m_; i++) polish_.active[n_ + i] = c.y[i] != 0;
        polish_.sharpen(form_, c, 3, kNoise);
        offer_farkas(c);
    }

    void sharpen_ray(double small) {
        const Answer<double>& c = runaway(point_.v, problem_.columns, certificate_.x, n_);
        verifier_.ray(c, optimum_.answer);
        verifier_.multiply(c);
        verifier_.capped_terms(c, kInfinity, 0, of_rows_, of_columns_);
        for (Index j = 0; j < n_; j++) polish_.active[j] = c.x[j] == 0;
        for (Index i = 0; i < m_; i++) {
            const double change =
                unblocked(verifier_.activity[i], form_.lower[n_ + i], form_.upper[n_ + i]);
            polish_.active[n_ + i] = abs(change) <= small * of_rows_[i];
        }
        polish_.sharpen(form_, c, 3, kNoise);
        offer_ray(c);
    }

    Verdict verdict() const {
        const bool exact = optimum_.error <= tol_, spent = iterations_ >= max_iter_;
        const Best& best = exact || spent || optimum_.error <= rounded_.error ? optimum_ : rounded_;
        Residuals<double> residuals = best.residuals;
        if (costless_) {
            // Without costs, only the primal residual speaks of the user's problem.
            residuals.dual = residuals.gap = kInfinity;
            residuals.objective = dot(costs_, best.answer.x, n_) + form_.offset;
        }
        if (farkas_.proves() && !exact) return {kInfeasible, farkas_.answer, residuals};
        if (best.error > tol_)
            return {spent ? kIterationLimit : kNumericalError, best.answer, residuals};
        return costless_ ? Verdict{kUnbounded, ray_.answer, residuals}
                         : Verdict{kOptimal, best.answer, residuals};
    }

    void find_side_error() {
        const Problem<double>& p = problem_;
        copy(answer_.x, p.origin, n_);
        verifier_.capped_terms(answer_, kInfinity, 0, of_rows_, of_columns_);
        const Uncertainty& known = form_.uncertainty;
        const double of_b = known.in_constraints() ? 3e-8 : 1e-16;
        const double of_shift = known.in_matrix() || known.lower + known.upper > 0 ? 3e-8 : 1e-16;
        for (Index i = 0; i < m_; i++) {
            side_error_[i] = (1 - p.movable[n_ + i]) *
                             (of_b * abs(p.b[i]) + of_shift * p.rows[i] * of_rows_[i] / p.primal);
        }
    }

    // Moves each bound out by `fraction` of its size, plus `floors` times what is small for it.
    // That leaves an interior where bounds meet or barely cross, and so keeps the duals finite.
    void loosen(double fraction, double floors) {
        const Problem<double>& p = problem_;
        const auto& sizes = verifier_.sizes;
        // A variable is put back in its bounds afterwards, which moves the rows that it is in.
        for (Index i = 0; i < m_; i++) answer_.y[i] = 1 / sizes.rows[i];
        verifier_.capped_terms(answer_, 0, kInfinity, of_rows_, of_columns_);
        for (Index s = 0; s < p.sides; s++) {
            const Index j = p.owner[s];
            const double small =
                j < n_ ? sizes.x / (10 * max(of_columns_[j], 1.0)) : sizes.rows[j - n_];
            const double bound = p.G[s] > 0 ? form_.lower[j] : form_.upper[j];
            p.h[s] -= fraction * (abs(bound) + floors * small) / (p.primal * p.columns[j]);
        }
    }

    const Batch& batch_;
    Index m_, n_;
    Form<double> form_;
    Verifier<double> verifier_;
    Matrix<double> scaled_;
    Problem<double> problem_;
    SwitchingKkt solver_;
    Point<double> point_, first_point_;
    Newton<double, SwitchingKkt> newton_;
    Gondzio<double> gondzio_;
    Homogeneous homogeneous_;
    Polish<double, SwitchingKkt> polish_;
    // `rounded_` is as `optimum_`, with the full allowance for float32 data.
    Best optimum_, rounded_, farkas_, ray_;
    Answer<double> answer_, certificate_;
    double *side_error_, *falls_, *no_costs_, *costs_, *of_rows_, *of_columns_;

    double tol_ = 0, max_iter_ = 0, iterations_ = 0, least_progress_ = 0;
    int idle_steps_ = 0;
    bool last_resort_ = false, costless_ = false, lenient_ = false;
};

}  // namespace jaxipm
