// The system of `kkt.h` by sparse LDLᵀ. It is quasi-definite, so any order of pivots will do
// (Vanderbei, 1995), and one order serves all lanes.
#pragma once

#include "matrix.h"

namespace jaxipm {

// The factor `L D` is stored by columns, followed by the rows of the dense block. This is the same
// for every lane type, since the plan holds positions.
struct SparseLayout {
    Index block, stride, size;

    SparseLayout(Index in_columns, Index order)
        : block(round_up(in_columns, tuning::kPanel)),
          stride(DenseLdl<double>::stride(order)),
          size(block + order * stride) {}

    Index in_block(Index i, Index k) const { return block + i * stride + k; }
};

template <class T, class V>
class SparseKkt {
  public:
    SparseKkt(Arena& arena, const Structure& s)
        : plan_(s.elimination),
          n_(s.n),
          nodes_(s.sparse ? s.m + s.n : 0),
          tail_(nodes_ - plan_.head),
          layout_(s.sparse ? plan_.start[plan_.head] : 0, tail_),
          factor_(arena.take<T>(layout_.size)),
          block_(arena, tail_, {factor_ ? factor_ + layout_.block : nullptr, layout_.stride}),
          inverse_(arena.take<T>(plan_.head)),
          from_columns_(arena.take<T>(nodes_)),
          from_rows_(arena.take<T>(nodes_)),
          work_(arena.take<T>(nodes_)) {}

    JAXIPM_NOINLINE void factor(const Matrix<V>& A, Array<V> D, Array<V> E, Pivoting pivoting) {
        const Index direct = plan_.direct;
        const int* first = A.structure.column_start;
        fill(factor_, layout_.size, T{});
        fill(from_columns_ + direct, nodes_ - direct, T{});
        fill(from_rows_ + direct, nodes_ - direct, T{});
        if (plan_.update_start[nodes_] > 0) fill(work_ + direct, nodes_ - direct, T{});
        for (Index k = direct; direct < n_ && k < nodes_; k++) {
            const Index j = plan_.node[k];
            if (j >= n_) continue;
            for (Index e = first[j]; e < first[j + 1]; e++) factor_[plan_.slot[e]] = T(A.values[e]);
        }
        const int* target = plan_.target;
        for (Index k = 0; k < direct; k++) {
            const Index j = plan_.node[k];
            const T size = inverse_[k] = reciprocal(T(D[j]));
            Array<V> column = A.values + first[j];
            const int* row = plan_.slot + first[j];
            with_count(first[j + 1] - first[j], [&](auto count) {
                for (Index a = 0; a < count; a++) {
                    const T scaled = size * T(column[a]);
                    from_columns_[row[a]] += scaled * T(column[a]);
                    for (Index b = 0; b < a; b++) factor_[*target++] += scaled * T(column[b]);
                }
            });
        }
        for (Index k = direct; k < nodes_; k++) {
            const bool is_row = plan_.sign[k] > 0;
            // A column adds to the diagonal and a row subtracts, so the two sums are kept apart.
            const T grown = is_row ? T(E[plan_.node[k] - n_]) + from_columns_[k]
                                   : T(D[plan_.node[k]]) + from_rows_[k];
            const T pivot = grown - (is_row ? from_rows_ : from_columns_)[k];
            const T floor = grown * all<T>(pivoting.floor);
            if (plan_.update_start[k] < plan_.update_start[k + 1]) apply_updates(k);
            if (k < plan_.head) {
                target = eliminate(k, inverse_pivot(pivot, floor, pivoting.drops), target);
            } else {
                block_.matrix[k - plan_.head][k - plan_.head] = is_row ? pivot : -pivot;
                block_.floors[k - plan_.head] = floor;
            }
        }
        block_.factor(plan_.sign + plan_.head, pivoting.drops);
    }

    bool dropped(Index row) const {
        const Index k = plan_.pivot[n_ + row];
        return k < plan_.head ? !any(abs(inverse_[k]) > T{}) : block_.dropped(k - plan_.head);
    }

    JAXIPM_NOINLINE void solve(const Matrix<V>& A, Array<V> f, Array<V> g, Array<V> dx,
                               Array<V> dy) {
        Array<T> u = work_;
        const Index direct = plan_.direct;
        const int *start = plan_.start, *row = plan_.row, *first = A.structure.column_start,
                  *slot = plan_.slot;
        Array<V> entries = A.values;
        for (Index k = direct; k < nodes_; k++) {
            const Index node = plan_.node[k];
            u[k] = node < n_ ? (f ? T(f[node]) : T{}) : (g ? T(g[node - n_]) : T{});
        }
        for (Index k = 0; f && k < direct; k++) {
            const Index j = plan_.node[k], e = first[j];
            const T value = T(f[j]) * inverse_[k];
            with_count(first[j + 1] - e, [&](auto count) {
                for (Index a = 0; a < count; a++) u[slot[e + a]] += T(entries[e + a]) * value;
            });
        }
        for (Index k = direct; k < plan_.head; k++) {
            const T value = u[k] * inverse_[k];
            for (Index p = start[k]; p < start[k + 1]; p++) u[row[p]] -= factor_[p] * value;
        }
        block_.solve(u + plan_.head);
        for (Index k = plan_.head - 1; k >= direct; k--) {
            T sum = u[k];
            // The nearest pivot comes last, since it is the last to be known.
            for (Index p = start[k + 1] - 1; p >= start[k]; p--) sum -= factor_[p] * u[row[p]];
            u[k] = sum * inverse_[k];
        }
        for (Index k = direct; k < nodes_; k++) {
            const Index node = plan_.node[k];
            if (node < n_ && dx) dx[node] = V(u[k]);
            if (node >= n_ && dy) dy[node - n_] = V(u[k]);
        }
        for (Index k = 0; dx && k < direct; k++) {
            const Index j = plan_.node[k], e = first[j];
            T sum = f ? -T(f[j]) : T{};
            with_count(first[j + 1] - e, [&](auto count) {
                for (Index a = 0; a < count; a++) sum += T(entries[e + a]) * u[slot[e + a]];
            });
            dx[j] = V(sum * inverse_[k]);
        }
    }

  private:
    JAXIPM_INLINE const int* eliminate(Index k, T size, const int* target) {
        const bool is_row = plan_.sign[k] > 0;
        inverse_[k] = is_row ? size : -size;
        Array<T> diagonal = is_row ? from_rows_ : from_columns_;
        Array<T> column = factor_ + plan_.start[k];
        const int* row = plan_.row + plan_.start[k];
        const Index count = plan_.start[k + 1] - plan_.start[k];
        for (Index a = 0; a < count; a++) {
            const T scaled = column[a] * size;
            diagonal[row[a]] += scaled * column[a];
            if (count > tuning::kLongestShortColumn) continue;
            const T multiplier = is_row ? -scaled : scaled;
            for (Index b = 0; b < a; b++) factor_[*target++] += multiplier * column[b];
        }
        return target;
    }

    void apply_updates(Index k) {
        for (Index u = plan_.update_start[k]; u < plan_.update_start[k + 1]; u++) {
            const Update update = plan_.update[u];
            if constexpr (kOnGpu) {
                for (int a = 0; a < update.width; a++)
                    add_update<1>({update.first + a, 1, update.rows});
            } else {
                add_update<tuning::kWidestUpdate>(update);
            }
        }
        const auto take = [&](T& entry, Index i) {
            entry -= work_[i];
            work_[i] = T{};
        };
        if (k < plan_.head) {
            for (Index p = plan_.start[k]; p < plan_.start[k + 1]; p++)
                take(factor_[p], plan_.row[p]);
        } else {
            for (Index i = k + 1; i < nodes_; i++)
                take(block_.matrix[i - plan_.head][k - plan_.head], i);
        }
    }

    template <int kWidth>
    JAXIPM_INLINE void add_update(Update update) {
        if constexpr (kWidth > 1) {
            if (update.width < kWidth) return add_update<kWidth - 1>(update);
        }
        Array<T> columns[kWidth];
        T multipliers[kWidth];
        for (int a = 0; a < kWidth; a++) {
            columns[a] = factor_ + plan_.start[update.first + a + 1] - update.rows;
            multipliers[a] = columns[a][0] * inverse_[update.first + a];
        }
        const int* row = plan_.row + plan_.start[update.first + 1] - update.rows;
        for (Index p = 1; p < update.rows; p++) {
            T sum = work_[row[p]];
            JAXIPM_UNROLL(4)
            for (int a = 0; a < kWidth; a++) sum += columns[a][p] * multipliers[a];
            work_[row[p]] = sum;
        }
    }

    const Elimination& plan_;
    Index n_, nodes_, tail_;
    SparseLayout layout_;
    Array<T> factor_;
    DenseLdl<T> block_;
    Array<T> inverse_, from_columns_, from_rows_, work_;
};

}  // namespace jaxipm
