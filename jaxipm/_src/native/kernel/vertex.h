// From any optimum to one whose `x` and duals are basic, for one LP. Each move is a solve with the
// same matrix and generic data, so that its optimum is a vertex, and is made only if it is needed.
#pragma once

#include "active_set.h"
#include "checked.h"

namespace jaxipm {

class Crossover {
  public:
    Crossover(Arena& arena, const Structure& s, CheckedRun& run)
        : m_(s.m),
          n_(s.n),
          run_(run),
          active_set_(arena, s),
          trial_(arena, s),
          active_(arena.take<double>(n_ + m_)),
          c_(arena.take<double>(n_ + m_)),
          lower_(arena.take<double>(n_ + m_)),
          upper_(arena.take<double>(n_ + m_)) {}

    // Changes an optimum in place. A move stands only if the pair is still optimal.
    void operator()(const Answer<double>& answer, Residuals<double>& residuals) {
        run_.verifier.allow_nothing();
        run_.verifier.multiply(answer);
        // A move gets an allowance only if the optimum itself needed one.
        allows_ = run_.verifier.measure(answer).worst() > run_.tol;
        run_.equilibrate();
        auto unique = examine(answer);
        if (!unique.primal && move_x(answer)) keep_if_optimal(answer, residuals);
        if (!unique.primal) unique = examine(answer);
        if (!unique.dual && move_duals(answer)) keep_if_optimal(answer, residuals);
    }

  private:
    Polish<double, SwitchingKkt>::Uniqueness examine(const Answer<double>& answer) {
        active_set_.find(run_.verifier, answer, false, active_);
        copy(run_.polish.active, active_, n_ + m_);
        run_.polish.factor(run_.form);
        return run_.polish.uniqueness(run_.form);
    }

    // Holds each bound that has a dual, and prices the slack of every other.
    bool move_x(const Answer<double>& answer) {
        const Form<double>& form = run_.form;
        for (Index j = 0; j < n_ + m_; j++) {
            const double low = form.lower[j], high = form.upper[j],
                         bound = active_[j] < 0 ? high : low;
            const bool held = active_[j] != 0;
            lower_[j] = held ? bound : low;
            upper_[j] = held ? bound : high;
            const double sign = held ? 0 : is_finite(low) ? 1 : is_finite(high) ? -1 : 0;
            c_[j] = sign * generic(j) / active_set_.value_size[j];
        }
        form.A.products(answer.x, c_ + n_, trial_.y, trial_.x);
        for (Index j = 0; j < n_; j++) c_[j] += trial_.x[j];
        const Verdict moved = run_.solve_variant(c_, lower_, upper_);
        trial_.assign(answer, form);
        copy(trial_.x, moved.answer.x, n_);
        return moved.status == kOptimal;
    }

    // The duals of the least weighted size are basic. They are those of the LP in which each bound
    // that `x` is on lies a generic distance from zero, and the others are gone.
    bool move_duals(const Answer<double>& answer) {
        const Form<double>& form = run_.form;
        active_set_.find(run_.verifier, answer, true, active_);
        for (Index j = 0; j < n_ + m_; j++) {
            const double room = generic(j) * (j < n_ ? run_.polish.column_scales[j]
                                                     : 1 / run_.polish.row_scales[j - n_]);
            const bool fixed = !(form.lower[j] < form.upper[j]);
            lower_[j] = fixed || active_[j] > 0 ? -room : -kInfinity;
            upper_[j] = fixed || active_[j] < 0 ? room : kInfinity;
        }
        const Verdict moved = run_.solve_variant(form.c, lower_, upper_);
        trial_.assign(moved.answer, form);
        copy(trial_.x, answer.x, n_);
        return moved.status == kOptimal;
    }

    JAXIPM_APART void keep_if_optimal(const Answer<double>& answer, Residuals<double>& residuals) {
        Verifier<double>& verifier = run_.verifier;
        verifier.make_admissible(trial_);
        verifier.multiply(trial_);
        allows_ ? verifier.allow_all(trial_, nullptr) : verifier.allow_nothing();
        const Residuals<double> measured = verifier.measure(trial_);
        if (!(measured.worst() <= run_.tol)) return;
        answer.assign(trial_, run_.form);
        residuals = measured;
    }

    Index m_, n_;
    CheckedRun& run_;
    ActiveSet<double> active_set_;
    Answer<double> trial_;
    Array<double> active_, c_, lower_, upper_;
    bool allows_ = false;
};

}  // namespace jaxipm
