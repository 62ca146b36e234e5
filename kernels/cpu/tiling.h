// The order in which lines and time steps are visited. Knows nothing about waves.
//
// A block of `depth` steps is cut along a and b into trapezoids that shrink by one line a
// step, and the wedges between them, which grow. Tiles with as many growing axes are
// independent, so a block takes three phases. Within a tile a wavefront moves along a and
// takes each plane through all the steps while it is in cache. Every line sees the same
// inputs in any tiling, so results do not depend on it, nor on the number of threads.
#pragma once

#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <cstdint>
#include <vector>

#ifdef _OPENMP
#include <omp.h>
#else
inline int omp_get_thread_num() { return 0; }
inline int omp_get_max_threads() { return 1; }
#endif

namespace voidwave {

// The lines [low + t * low_slope, high + t * high_slope) at step t of a block.
struct Trapezoid {
  int64_t low, high;
  int low_slope, high_slope;

  int64_t begin(int64_t t) const { return low + t * low_slope; }
  int64_t end(int64_t t) const { return high + t * high_slope; }
};

struct Tile {
  Trapezoid a, b;
};

inline int64_t level2_cache_bytes() {
#ifdef _SC_LEVEL2_CACHE_SIZE
  if (const long bytes = sysconf(_SC_LEVEL2_CACHE_SIZE); bytes > 0) return bytes;
#endif
  return 1 << 20;
}

class Tiling {
 public:
  int64_t depth;
  int threads;
  int64_t widest = 0;  // the most lines of one a that a tile has at any step
  std::vector<Tile> phases[3];

  Tiling(int64_t count_a, int64_t count_b, int64_t line_bytes, int most_threads) {
    // A thread must have enough to do between two barriers to be worth waking.
    const int64_t worthwhile = count_a * count_b * line_bytes / (32 << 10);
    threads = int(std::clamp<int64_t>(worthwhile, 1, most_threads));

    // One step of a wavefront touches about eight planes of a tile: keep them in level 2. But
    // a full depth saves more than that does, and it needs twice as many lines.
    depth = 24;
    const int64_t width =
        std::clamp<int64_t>(level2_cache_bytes() / (8 * line_bytes), 2 * depth, 128);
    int64_t parts_a, parts_b;
    for (;; depth /= 2) {
      // Cuts along a come first: a thread then owns whole planes, and so whole pages.
      parts_a = std::clamp<int64_t>(count_a / (2 * depth), 1, threads);
      const int64_t for_threads = parts_a < threads ? (2 * threads + parts_a - 1) / parts_a : 1;
      parts_b = std::max((count_b + width - 1) / width, for_threads);
      parts_b = std::clamp<int64_t>(count_b / (2 * depth), 1, parts_b);
      if (parts_a * parts_b >= threads || depth == 1) break;
    }
    for (int growing_a = 0; growing_a < 2; ++growing_a)
      for (int growing_b = 0; growing_b < 2; ++growing_b)
        for (const Trapezoid& a : cut(count_a, parts_a, growing_a))
          for (const Trapezoid& b : cut(count_b, parts_b, growing_b))
            phases[growing_a + growing_b].push_back({a, b});
    widest = std::max((count_b + parts_b - 1) / parts_b, parts_b > 1 ? 2 * depth : 0);
    for (auto& tiles : phases)
      std::stable_sort(tiles.begin(), tiles.end(), [](const Tile& one, const Tile& other) {
        return one.a.low + one.a.high < other.a.low + other.a.high;
      });
    taken_ = std::vector<Counter>(3 * threads);
  }

  void rewind() {
    for (Counter& counter : taken_) counter.value = 0;
  }

  // Calls visit(t, a, b0, b1, follows) for a block of steps. A visit `follows` if this thread's
  // last one at that t was to the same lines of a - 1. Every thread of the team must call this.
  template <class Visit>
  void traverse(int64_t steps, Visit visit) {
    for (int phase = 0; phase < 3; ++phase) {
      if (phases[phase].empty()) continue;
      share(phase, [&](const Tile& tile) { wavefront(tile, steps, visit); });
#pragma omp barrier
    }
  }

  // A thread takes its own stretch of the tiles, then helps with what is left of the others'.
  template <class Work>
  void share(int phase, Work work) {
    const int64_t count = int64_t(phases[phase].size());
    for (int turn = 0; turn < threads; ++turn) {
      const int owner = (omp_get_thread_num() + turn) % threads;
      const int64_t first = count * owner / threads, last = count * (owner + 1) / threads;
      auto& taken = taken_[phase * threads + owner].value;
      for (int64_t i; first + taken < last && (i = first + taken++) < last;) work(phases[phase][i]);
    }
  }

 private:
  struct alignas(64) Counter {
    std::atomic<int64_t> value{0};
  };
  std::vector<Counter> taken_;

  static std::vector<Trapezoid> cut(int64_t count, int64_t parts, bool growing) {
    std::vector<Trapezoid> pieces;
    for (int64_t part = growing; part < parts; ++part) {
      const int64_t low = count * part / parts, high = count * (part + 1) / parts;
      if (growing) pieces.push_back({low, low, -1, 1});
      else pieces.push_back({low, high, part > 0, -(part + 1 < parts)});
    }
    return pieces;
  }

  template <class Visit>
  static void wavefront(const Tile& tile, int64_t steps, Visit visit) {
    const int64_t last = tile.a.end(steps - 1) + steps - 1;
    for (int64_t front = tile.a.low; front < last; ++front)
      for (int64_t t = 0; t < steps; ++t) {
        const int64_t a = front - t;
        if (a >= tile.a.begin(t) && a < tile.a.end(t))
          visit(t, a, tile.b.begin(t), tile.b.end(t), a > tile.a.begin(t));
      }
  }
};

}  // namespace voidwave
