// The linear solvers. For diagonals `D > 0` and `E ≥ 0`, each solves
//
//     Aᵀ dy - D dx = f,    A dx + E dy = g.
//
// `E` must be positive in the rows that `Structure::early` marks. A null `f` or `g` is zero, and a
// null `dx` or `dy` is not wanted.
#pragma once

#include "dense_kkt.h"
#include "sparse_kkt.h"
#include "twofold.h"

namespace jaxipm {

// Takes and gives `V`, and computes in `T`.
template <class V, class T = V>
class Kkt {
  public:
    Kkt(Arena& arena, const Structure& structure)
        : dense_(arena, structure), sparse_(arena, structure) {}

    static constexpr bool precise() { return false; }

    // Each pivot is raised by `caution` times the rounding of the sum that it came from.
    void factor(const Matrix<V>& A, const V* D, const V* E, double caution) {
        const double shift = caution * kEpsilon<T>;
        A.structure.sparse ? sparse_.factor(A, D, E, shift) : dense_.factor(A, D, E, shift);
    }

    void solve(const Matrix<V>& A, const V* f, const V* g, V* dx, V* dy) {
        A.structure.sparse ? sparse_.solve(f, g, dx, dy) : dense_.solve(A, f, g, dx, dy);
    }

  private:
    DenseKkt<T, V> dense_;
    SparseKkt<T, V> sparse_;
};

// For one LP: float64 factors, or twofold ones on demand, where those are affordable.
class SwitchingKkt {
  public:
    SwitchingKkt(Arena& arena, const Structure& structure)
        : affordable_(structure.factor_work <= tuning::kMostTwofoldWork),
          plain_(arena, structure),
          twofold_(arena, affordable_ ? structure : kNothing) {}

    bool precise() const { return precise_; }
    void want_precision(bool wanted) { precise_ = wanted && affordable_; }

    void factor(const Matrix<double>& A, const double* D, const double* E, double caution) {
        precise_ ? twofold_.factor(A, D, E, caution) : plain_.factor(A, D, E, caution);
    }

    void solve(const Matrix<double>& A, const double* f, const double* g, double* dx, double* dy) {
        precise_ ? twofold_.solve(A, f, g, dx, dy) : plain_.solve(A, f, g, dx, dy);
    }

  private:
    bool affordable_, precise_ = false;
    Kkt<double> plain_;
    Kkt<double, Twofold> twofold_;
};

}  // namespace jaxipm
