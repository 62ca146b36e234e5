// The time loop: the stencil, sources and sensors, all inside the tiles.
#pragma once

#include <algorithm>
#include <cstring>
#include <vector>

#include "../scalar.h"
#include "lines.h"
#include "tiling.h"

#ifdef __SSE2__
#include <xmmintrin.h>
#endif

namespace voidwave {

// Denormals fill the region ahead of a wave and are a hundred times slower.
class FlushDenormals {
#if defined(__SSE2__)
  static uint64_t get() { return _mm_getcsr(); }
  static void set(uint64_t mode) { _mm_setcsr(unsigned(mode)); }
  static constexpr uint64_t flush = 0x8040;
#elif defined(__aarch64__)
  static uint64_t get() {
    uint64_t mode;
    asm volatile("mrs %0, fpcr" : "=r"(mode));
    return mode;
  }
  static void set(uint64_t mode) { asm volatile("msr fpcr, %0" : : "r"(mode)); }
  static constexpr uint64_t flush = 1 << 24;
#else
  static uint64_t get() { return 0; }
  static void set(uint64_t) {}
  static constexpr uint64_t flush = 0;
#endif
  const uint64_t saved_ = get();

 public:
  FlushDenormals() { set(saved_ | flush); }
  ~FlushDenormals() { set(saved_); }
};

// Ascending positions in a field.
class Cells {
 public:
  const int64_t* offsets = nullptr;
  int64_t count = 0;

  Cells() = default;
  Cells(const int64_t* offsets, int64_t count, const Lines& lines, int components)
      : offsets(offsets), count(count) {
    for (int component = 0; component < components && count; ++component)
      for (int64_t a = 0; a < lines.count_a; ++a)
        firsts_.push_back(from(0, count, component * lines.size + lines.start(a, 0)));
    firsts_.push_back(count);
  }

  // Calls visit(index, cell) for those between two cells of a `plane`: an a of one component.
  template <class Visit>
  void between(int64_t plane, int64_t low, int64_t high, Visit visit) const {
    if (count == 0 || firsts_[plane] == firsts_[plane + 1]) return;
    const int64_t begin = from(firsts_[plane], firsts_[plane + 1], low);
    for (int64_t i = begin, end = from(begin, firsts_[plane + 1], high); i < end; ++i)
      visit(i, offsets[i]);
  }

 private:
  std::vector<int64_t> firsts_;  // [plane]

  int64_t from(int64_t begin, int64_t end, int64_t cell) const {
    return std::lower_bound(offsets + begin, offsets + end, cell) - offsets;
  }
};

// A sparse matrix in compressed rows.
template <class T>
struct Weights {
  const int64_t *starts = nullptr, *columns = nullptr;
  const T* values = nullptr;

  T dot(int64_t row, const T* vector) const {
    int64_t i = starts[row];
    const int64_t end = starts[row + 1];
    if (end - i == 1) return values[i] * vector[columns[i]];  // most cells are under one sensor
    T total = 0;
    for (; i < end; i = opaque(i + 1)) total += values[i] * vector[columns[i]];
    return total;
  }
};

template <class T>
struct Sweep {
  Lines lines;
  int64_t line_bytes;
  int components;
  Kernels<T> kernels;
  std::vector<T> terms;
  const void* resistance;
  T* levels[2];  // the current level, and the previous one
  T* sum;

  int64_t steps;
  bool backwards;
  const T* weights;      // [step]: of K(u, u) in `sum`
  const int64_t* reach;  // [step][a0, a1, b0, b1, x0, x1]: the box to update
  const int64_t* summed;  // the same, for a pass that only sums

  Cells driven;
  Weights<T> drive;  // driven cell by channel
  const T* signals;  // [step][channel]
  int64_t channels;

  Cells tapped;
  Weights<T> reading;  // sensor by tapped cell
  T* traces;           // [step][sensor]
  int64_t sensors;

  Cells target;
  const T* feedback;  // [target cell]: the push per unit of the field
  double* energy;     // [target cell]: the sum of the field's squares

  // `between_blocks` runs on the calling thread, and may throw.
  template <class Callback>
  void run(int threads, Callback between_blocks) const {
    Tiling tiling(lines.count_a, lines.count_b, line_bytes, threads);
    std::vector<T> taps(tiling.depth * tapped.count);
    std::vector<std::vector<T>> threads_rows(tiling.threads);
    const int64_t row = lines.stride_z ? lines.stride_y + WIDEST : 0;  // only 3D has a use for them
    const int64_t scratch_size = SCRATCH_ROWS * row;
    const int64_t handed_size = (tiling.widest + 1) * components * row;
    std::vector<Pass> passes;
    for (int64_t step = 0; step < steps; ++step) {
      if (kernels.sum && weights[step] != 0) passes.push_back({step, true});
      passes.push_back({step, false});
    }
    for (int64_t first = 0; first < int64_t(passes.size()); first += tiling.depth) {
      const int64_t count = std::min(tiling.depth, int64_t(passes.size()) - first);
      const Pass* block = passes.data() + first;
      std::fill(taps.begin(), taps.end(), T(0));
      tiling.rewind();
#pragma omp parallel num_threads(tiling.threads)
      {
        const FlushDenormals flushing;
        std::vector<T>& rows = threads_rows[omp_get_thread_num()];
        rows.resize(WIDEST + scratch_size + tiling.depth * handed_size);
        T* scratch = rows.data() + (-uintptr_t(rows.data()) / sizeof(T)) % WIDEST;  // aligned
        tiling.traverse(count, [&](int64_t t, int64_t a, int64_t b0, int64_t b1, bool follows) {
          update(block[t], a, b0, b1, follows, taps.data() + t * tapped.count, scratch,
                 scratch + scratch_size + t * handed_size);
        });
#pragma omp for nowait
        for (int64_t t = 0; t < count; ++t)
          for (int64_t sensor = 0; sensor < sensors && !block[t].sums; ++sensor)
            traces[block[t].step * sensors + sensor] =
                reading.dot(sensor, taps.data() + t * tapped.count);
      }
      between_blocks();
    }
  }

 private:
  // The tiling takes a pass that only sums for one more step, and so both levels stand still
  // around it.
  struct Pass {
    int64_t step;
    bool sums;
  };

  void update(Pass pass, int64_t a, int64_t b0, int64_t b1, bool follows, T* taps, T* scratch,
              T* handed) const {
    const int64_t step = pass.step, *box = (pass.sums ? summed : reach) + 6 * step;
    b0 = std::max(b0, box[2]);
    b1 = std::min(b1, box[3]);
    if (a < box[0] || a >= box[1] || b0 >= b1) return;
    // The strain that is summed is that of the later level, whichever way time runs.
    const int current = (step & 1) ^ (pass.sums && backwards);
    const T* u = levels[current];
    T* next = levels[!current];
    const T weight = pass.sums || !kernels.sum ? weights[step] : 0;
    const auto kernel = pass.sums ? kernels.sum : kernels.step;
    kernel({&lines, terms.data(), resistance, u, next, sum, weight, a, b0, b1, box[4], box[5],
            scratch, handed, follows && a > box[0]});
    if (pass.sums) return;

    const int64_t* spans = lines.spans + 2 * a * lines.count_b;
    const int64_t low = lines.start(a, b0) + spans[2 * b0];
    const int64_t high = lines.start(a, b1 - 1) + spans[2 * b1 - 1];
    const bool is_whole = box[4] <= 0 && box[5] >= lines.width;
    const Weights<T> mix = drive;
    const T* const now = signals + step * channels;
    for (int component = 0; component < components; ++component) {
      const int64_t shift = component * lines.size, plane = component * lines.count_a + a;
      int64_t row = 0;  // where the row of the last cell pushed starts; saves a division for most
      const auto is_updated = [&](int64_t cell) {
        if (row == 0 || cell < row || cell >= row + lines.stride_y)
          row = cell - (cell - shift - lines.origin) % lines.stride_y;
        return cell - row >= box[4] && cell - row < box[5];
      };
      const auto push = [&](int64_t cell, T amount) {
        if (!is_whole && !is_updated(cell)) return;
        if (weight != 0)  // only where the step itself sums, which is the scalar equation's
          sum[cell] += weight * scalar::source_correction(scalar::Equation<T>::of(terms.data()),
                                                          u[cell], next[cell], amount);
        next[cell] += amount;
      };
      tapped.between(plane, shift + low, shift + high,
                     [&](int64_t i, int64_t cell) { taps[i] = u[cell]; });
      driven.between(plane, shift + low, shift + high,
                     [&](int64_t i, int64_t cell) { push(cell, mix.dot(i, now)); });
      target.between(plane, shift + low, shift + high, [&](int64_t i, int64_t cell) {
        energy[i] += double(u[cell]) * u[cell];
        if (feedback[i] != 0) push(cell, feedback[i] * u[cell]);
      });
    }
  }
};

// Zeroes each tile from the thread that will update it, which puts its pages near that core.
inline void first_touch(char* array, int64_t item_bytes, const Lines& lines, int64_t line_bytes,
                        int threads) {
  Tiling tiling(lines.count_a, lines.count_b, line_bytes, threads);
#pragma omp parallel num_threads(tiling.threads)
  tiling.share(0, [&](const Tile& tile) {
    for (int64_t a = tile.a.low; a < tile.a.high; ++a)
      for (int64_t b = tile.b.low; b < tile.b.high; ++b) {
        const int64_t* span = lines.spans + 2 * (a * lines.count_b + b);
        std::memset(array + (lines.start(a, b) + span[0]) * item_bytes, 0,
                    (span[1] - span[0]) * item_bytes);
      }
  });
}

}  // namespace voidwave
