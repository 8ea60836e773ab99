// The system of `kkt.h` by the normal equations, on the smaller side of a dense matrix.
#pragma once

#include "matrix.h"

namespace jaxipm {

template <class T, class V>
class DenseKkt {
  public:
    DenseKkt(Arena& arena, const Structure& s)
        : order_(s.sparse ? 0 : s.lines()),
          length_(s.sparse ? 0 : s.length()),
          wide_(s.wide()),
          ldl_(arena, order_,
               {arena.take<T>(order_ * DenseLdl<T>::stride(order_)), DenseLdl<T>::stride(order_)}),
          weights_(arena.take_zeroed<T>(padded_length())),
          long_(arena.take<T>(padded_length())),
          short_(arena.take<T>(order_)),
          weighted_{arena.take<T>(tuning::kTileRows * kPiece), kPiece} {}

    JAXIPM_NOINLINE void factor(const Matrix<V>& A, Array<V> D, Array<V> E, Pivoting pivoting) {
        Array<V> of_long = wide_ ? D : E, of_short = wide_ ? E : D;
        for (Index p = 0; p < length_; p++) weights_[p] = reciprocal(T(of_long[p]));
        for (Index i = 0; i < order_; i++)
            fill(ldl_.matrix[i], round_up(i + 1, DenseLdl<T>::kPanel), T{});
        for (Index from = 0; from < length_; from += kPiece) {
            for (Index block = 0; block < order_; block += tuning::kBlockLines)
                add_gram(A.lines(), from, block);
        }
        for (Index i = 0; i < order_; i++) {
            ldl_.matrix[i][i] += T(of_short[i]);
            ldl_.floors[i] = ldl_.matrix[i][i] * all<T>(pivoting.floor);
        }
        ldl_.factor(nullptr, pivoting.drops);
    }

    bool dropped(Index row) const { return wide_ && ldl_.dropped(row); }

    JAXIPM_NOINLINE void solve(const Matrix<V>& A, Array<V> f, Array<V> g, Array<V> dx,
                               Array<V> dy) {
        Array<V> long_rhs = wide_ ? f : g, short_rhs = wide_ ? g : f;
        Array<V> long_out = wide_ ? dx : dy, short_out = wide_ ? dy : dx;
        // The tall system is the wide one of `Aᵀ`, but for signs.
        const T sign = all<T>(wide_ ? 1 : -1);
        if (long_rhs) {
            for (Index p = 0; p < length_; p++) long_[p] = weights_[p] * T(long_rhs[p]);
            fill(long_ + length_, padded_length() - length_, T{});
            along(A.lines(), order_, length_, long_, short_);
        } else {
            fill(short_, order_, T{});
        }
        for (Index i = 0; short_rhs && i < order_; i++) short_[i] += sign * T(short_rhs[i]);
        ldl_.solve(short_);
        for (Index i = 0; short_out && i < order_; i++) short_out[i] = V(short_[i]);
        if (!long_out) return;
        across(A.lines(), order_, length_, short_, long_);
        for (Index p = 0; p < length_; p++) {
            long_out[p] = V(sign * weights_[p] * (long_rhs ? long_[p] - T(long_rhs[p]) : long_[p]));
        }
    }

  private:
    static constexpr Index kPiece = tuning::kPieceBytes / sizeof(T);

    Index padded_length() const { return round_up(length_, kChunkSize<T>); }

    // Adds what a piece of the lines gives to a block of the Gram matrix's columns.
    void add_gram(Rows<V> lines, Index from, Index block) {
        const Index count = min(kPiece, padded_length() - from) / kChunkSize<T>;
        const auto weights = chunks<T>(weights_ + from);
        for (Index i = block; i < order_; i += tuning::kTileRows) {
            const Index height = min<Index>(tuning::kTileRows, order_ - i);
            for (Index k = 0; k < height; k++) {
                const auto line = chunks<T>(lines[i + k] + from);
                for (Index p = 0; p < count; p++) chunks<T>(weighted_[k])[p] = weights[p] * line[p];
            }
            const Index end = min(i + height, block + tuning::kBlockLines);
            for (Index j = block; j < end; j += tuning::kTileColumns) {
                add_tile(ldl_.matrix.from(i, j), weighted_, lines.from(j, from), height, end - j,
                         count);
            }
        }
    }

    Index order_, length_;
    bool wide_;
    DenseLdl<T> ldl_;
    Array<T> weights_, long_, short_;
    Rows<T> weighted_;
};

}  // namespace jaxipm
