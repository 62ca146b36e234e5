// Vectors of the instruction set that is being built for (VW_SET, VW_BYTES), and the walk along
// lines. Each is private to its build, so that the linker shares no code between processors.
#pragma once

#include <cstddef>
#include <utility>

#include "lines.h"

#ifdef __AVX2__
#include <immintrin.h>
#endif

#define VW_LAMBDA __attribute__((always_inline))

namespace voidwave::VW_SET {
namespace {

constexpr int64_t GROUP = group_cells(VW_BYTES);

template <class T>
struct Simd {
  static constexpr int64_t width = VW_BYTES / sizeof(T);
  typedef T V __attribute__((vector_size(VW_BYTES), aligned(sizeof(T))));

  static VW_INLINE V load(const T* from) { return *reinterpret_cast<const V*>(from); }
  static VW_INLINE void store(T* to, V value) { *reinterpret_cast<V*>(to) = value; }

  static VW_INLINE V load(const uint16_t* from) {
    typedef uint16_t Halves __attribute__((vector_size(VW_BYTES / 2), aligned(2)));
    typedef uint32_t Words __attribute__((vector_size(VW_BYTES)));
    const Halves halves = *reinterpret_cast<const Halves*>(from);
#if VW_BYTES == 64  // GCC splits the portable form in two
    return (V)((Words)_mm512_cvtepu16_epi32((__m256i)halves) << 16);
#elif VW_BYTES == 32
    return (V)((Words)_mm256_cvtepu16_epi32((__m128i)halves) << 16);
#else
    return (V)(__builtin_convertvector(halves, Words) << 16);
#endif
  }

  static VW_INLINE V quotient(V above, V below) {
#if VW_BYTES == 64  // an estimate and one Newton step are as exact, and far quicker
    if constexpr (sizeof(T) == 4) {
      const V estimate = (V)_mm512_maskz_rcp14_ps(0xffff, (__m512)below);
      V product = above * (estimate + estimate * (1 - below * estimate));
      asm("" : "+v"(product));  // not to be fused with what follows: it must round as if stored
      return product;
    }
#endif
    return above / below;
  }

  using Indices = decltype(V{} < V{});

  // The last lane of `earlier`, and then all but the last of `later`.
  static VW_INLINE V shifted(V earlier, V later) {
    return shifted(earlier, later, std::make_index_sequence<width>());
  }
  template <size_t... Lane>
  static VW_INLINE V shifted(V earlier, V later, std::index_sequence<Lane...>) {
#ifdef __clang__
    return __builtin_shufflevector(earlier, later, (width - 1 + Lane)...);
#else
    return __builtin_shuffle(earlier, later, Indices{(width - 1 + Lane)...});
#endif
  }
};

// Positions in the arrays: of a line's x = 0, of the first cell of its span, and of
// the whole groups to update on it.
struct Segment {
  int64_t start, first, from, to;
};

// For the span from `low` to `high` of the line at `start`.
template <class T>
VW_INLINE Segment segment_of(const Run<T>& run, int64_t start, int64_t low, int64_t high) {
  return {start, start + low, start + ((low > run.x0 ? low : run.x0) & -GROUP),
          start + (((high < run.x1 ? high : run.x1) + GROUP - 1) & -GROUP)};
}

// For line b of a run.
template <class T>
VW_INLINE Segment segment_of(const Run<T>& run, const Lines& lines, int64_t b) {
  const int64_t* span = lines.spans + 2 * (run.a * lines.count_b + b);
  return segment_of(run, lines.origin + run.a * lines.stride_a + b * lines.stride_b, span[0],
                    span[1]);
}

template <bool Plain>
struct Medium {
  static constexpr bool plain = Plain;
};

// Calls work(kind, from, to) for each stretch of groups that are alike in a table of lines.h.
template <class Work>
VW_INLINE void for_stretches(int64_t cell, int64_t to, const uint8_t* table, Work work) {
  while (cell < to) {
    const unsigned entry = table[uint64_t(cell) / GROUP];
    const int64_t stop = cell + (entry >> KIND_BITS) * GROUP, end = stop < to ? stop : to;
    work(entry % (1 << KIND_BITS), cell, end);
    cell = end;
  }
}

// Cuts a segment into pieces, and calls work(whether its sum is wanted, from, to) for each.
template <class Work>
VW_INLINE void for_wanted(const Segment& segment, const Lines& lines, Work work) {
  for (int64_t cell = segment.from, end = segment.to; cell < segment.to; cell = end) {
    const unsigned entry = lines.wanted ? lines.wanted[uint64_t(cell) / GROUP] : 1;
    const int64_t stop = cell + (entry >> KIND_BITS) * GROUP;
    if (lines.wanted) end = stop < segment.to ? stop : segment.to;
    work(entry & 1, cell, end);
  }
}

// Calls work(cell) for each vector of a stretch, which is never empty.
template <class T, class Work>
VW_INLINE void for_cells(int64_t from, int64_t to, Work work) {
  do work(from);
  while ((from += Simd<T>::width) < to);
}

// Calls work(medium, cell) for each vector between two cells.
template <class T, class Work>
VW_INLINE void for_vectors(int64_t begin, int64_t end, const uint8_t* kinds, Work work) {
  for_stretches(begin, end, kinds, [&](int kind, int64_t from, int64_t to) VW_LAMBDA {
    if (kind == PLAIN)
      for_cells<T>(from, to, [&](int64_t cell) VW_LAMBDA { work(Medium<true>{}, cell); });
    else for_cells<T>(from, to, [&](int64_t cell) VW_LAMBDA { work(Medium<false>{}, cell); });
  });
}

// The same for a whole run.
template <class T, class Work>
VW_INLINE void for_vectors(const Run<T>& run, Work work) {
  const Run<T> own = run;  // copies, which no store to a field can be suspected of changing
  const Lines lines = *run.lines;
  for (int64_t b = own.b0; b < own.b1; ++b) {
    const Segment line = segment_of(own, lines, b);
    for_vectors<T>(line.from, line.to, lines.kinds, work);
  }
}

}  // namespace
}  // namespace voidwave::VW_SET
