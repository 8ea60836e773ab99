// Where the nonzeros of a batch's matrices lie.
#pragma once

#include <algorithm>
#include <cstring>
#include <numeric>
#include <vector>

#include "../kernel/batch.h"
#include "../kernel/tuning.h"

namespace jaxipm {

// By columns. A matrix that is too full to gain by its zeros has no `column_start`.
struct Pattern {
    Index m = 0, n = 0;
    std::vector<int> column_start, row;

    bool dense() const { return column_start.empty(); }
    bool operator==(const Pattern& other) const {
        return m == other.m && n == other.n && column_start == other.column_start &&
               row == other.row;
    }
};

// The entries that are nonzero in any of the members from `first` to `end`. A NaN is nonzero.
inline Pattern find_pattern(const Batch& batch, Index first, Index end) {
    const Index m = batch.equalities + batch.inequalities, n = batch.n;
    Pattern pattern{m, n, {}, {}};
    const Index most = std::min(Index(tuning::kDenseFill * double(m * n)), Index{1} << 29);
    std::vector<char> nonzero(m * n);
    Index count = 0;
    const auto mark = [&](const Input& input, Index member, char* marks, Index size) {
        if (size == 0 || (member > first && input.stride == 0)) return;
        input.visit([&](const auto* data) {
            const auto* __restrict entries = data + member * input.stride;
            // A piece at a time, so that a full matrix is not read to its end.
            constexpr Index kPiece = 1 << 14;
            for (Index from = 0; from < size && count <= most; from += kPiece) {
                int added = 0;
                for (Index e = from; e < std::min(from + kPiece, size); e++) {
                    const char mark = char(marks[e] | (entries[e] != 0));
                    added += mark - marks[e];
                    marks[e] = mark;
                }
                count += added;
            }
        });
    };
    for (Index member = first; member < end && count <= most; member++) {
        mark(batch.in.A_eq, member, nonzero.data(), batch.equalities * n);
        mark(batch.in.A_ub, member, nonzero.data() + batch.equalities * n, batch.inequalities * n);
    }
    if (count > most || m == 0) return pattern;

    const auto for_each_nonzero = [&](auto use) {
        for (Index i = 0; i < m; i++) {
            const char *begin = nonzero.data() + i * n, *at = begin;
            while ((at = static_cast<const char*>(std::memchr(at, 1, begin + n - at))))
                use(i, at++ - begin);
        }
    };
    std::vector<int>& start = pattern.column_start;
    start.resize(n + 2);
    for_each_nonzero([&](Index, Index j) { start[j + 2]++; });
    std::partial_sum(start.begin(), start.end(), start.begin());
    pattern.row.resize(count);
    for_each_nonzero([&](Index i, Index j) { pattern.row[start[j + 1]++] = int(i); });
    start.pop_back();
    return pattern;
}

}  // namespace jaxipm
