// One thread's share of a batch: it takes blocks of members, finds their structure, and owns the
// memory of the solvers.
#pragma once

#include <cstdlib>
#include <memory>
#include <new>
#include <optional>

#include "../kernel/checked.h"
#include "../kernel/unchecked.h"
#include "analysis.h"

namespace jaxipm {

// A solver and its workspace. Pages that are never used cost nothing.
template <class Solver>
class Owned {
  public:
    static Index bytes(const Structure& structure, const Batch& batch) {
        Arena arena;
        [[maybe_unused]] const Solver measured(arena, structure, batch);
        return arena.used();
    }

    Owned(const Structure& structure, const Batch& batch)
        : memory_(allocate(bytes(structure, batch))),
          arena_(aligned(memory_.get())),
          solver_(arena_, structure, batch) {}

    Solver& operator*() { return solver_; }

  private:
    struct Free {
        void operator()(char* memory) const { std::free(memory); }
    };

    static char* allocate(Index bytes) {
        void* memory = std::calloc(bytes + Arena::kAlignment, 1);
        if (!memory) throw std::bad_alloc();
        return static_cast<char*>(memory);
    }

    static char* aligned(char* memory) {
        return memory + -reinterpret_cast<std::uintptr_t>(memory) % Arena::kAlignment;
    }

    std::unique_ptr<char, Free> memory_;
    Arena arena_;
    Solver solver_;
};

// The attempts for members of one structure.
class Attempts {
  public:
    using InLanes = UncheckedAttempts<Floats, Doubles>;
    using Singly = UncheckedAttempts<float, double>;

    const std::shared_ptr<const Analysis> analysis;

    Attempts(const Batch& batch, Pattern pattern)
        : analysis(Analysis::of(std::move(pattern))),
          batch_(batch),
          structure_(analysis->structure) {
        const Structure& s = structure_;
        const bool fits = s.sparse
                              ? Owned<InLanes>::bytes(s, batch) <= tuning::kLargestWorkspaceInLanes
                              : s.m * s.n * kVectorBytes <= tuning::kLargestDenseInLanes;
        const bool is_large = !s.sparse && s.m * s.n >= tuning::kLeastSingleFloat32Entries;
        if (fits && batch.size > (is_large ? kLanes<Doubles> : 1)) {
            in_lanes_.emplace(s, batch);
        } else if (is_large) {
            singly_.emplace(s, batch);
        }
    }

    // The members that are worth handing to a thread at once.
    Index grain() const {
        const Index width = in_lanes_ ? InLanes::kWidth : 1;
        const double work = structure_.factor_work + 6 * structure_.solve_work +
                            100 * double(structure_.m + structure_.n);
        return round_up(Index(tuning::kBlockWork / work) + 1, width);
    }

    // Some members may be left waiting for company, until `finish`.
    void solve(Index first, Index end) {
        for (Index k = first; k < end && !batch_.is_cancelled();
             k += in_lanes_ ? InLanes::kWidth : 1) {
            if (in_lanes_) {
                (**in_lanes_).attempt(k, end, *this);
            } else if (singly_) {
                (**singly_).attempt(k, end, *this);
            } else {
                (*this)(k, 0);
            }
        }
    }

    void finish() {
        if (in_lanes_) (**in_lanes_).resume(*this);
    }

    // The rescue.
    void operator()(Index member, double iterations) {
        if (!checked_) checked_.emplace(structure_, batch_);
        (**checked_)(member, iterations);
    }

  private:
    const Batch& batch_;
    const Structure& structure_;
    std::optional<Owned<InLanes>> in_lanes_;
    std::optional<Owned<Singly>> singly_;
    std::optional<Owned<CheckedAttempts>> checked_;
};

// Any number of threads may call it. `taken` counts the members that they have taken between them.
// Blocks do not depend on the threads, so neither do the results.
inline void work(const Batch& batch, Index* taken) {
    if (__atomic_load_n(taken, __ATOMIC_RELAXED) >= batch.size) return;
    std::optional<Attempts> attempts(std::in_place, batch, find_pattern(batch, 0, 1));
    const Index grain = attempts->grain();
    while (!batch.is_cancelled()) {
        const Index first = __atomic_fetch_add(taken, grain, __ATOMIC_RELAXED),
                    end = std::min(first + grain, batch.size);
        if (first >= end) break;
        if (!batch.shares_matrix() && end > 1) {
            Pattern pattern = find_pattern(batch, first, end);
            if (!(pattern == attempts->analysis->pattern)) {
                attempts->finish();
                attempts.emplace(batch, std::move(pattern));
            }
        }
        attempts->solve(first, end);
    }
    attempts->finish();
}

}  // namespace jaxipm
