// Vectors of the instruction set that is being built for (VW_SET, VW_BYTES), and the walk along
// lines. Each is private to its build, so that the linker shares no code between processors.
#pragma once

#include "lines.h"

#ifdef __AVX2__
#include <immintrin.h>
#endif

namespace voidwave::VW_SET {
namespace {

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

  static VW_INLINE V inverse(V value) {
#if VW_BYTES == 64  // an estimate and one Newton step are as exact, and far quicker
    if constexpr (sizeof(T) == 4) {
      const V estimate = (V)_mm512_maskz_rcp14_ps(0xffff, (__m512)value);
      return estimate + estimate * (1 - value * estimate);
    }
#endif
    return 1 / value;
  }
};

// The positions in the arrays of a line's first cell, and of the whole vectors to update on it.
struct Segment {
  int64_t start, from, to;
};

// For line b of a run, widened to cover the range of x that line `also` has.
template <class T>
VW_INLINE Segment segment_of(const Run<T>& run, const Lines& lines, int64_t b, int64_t also) {
  const int64_t* spans = lines.spans + 2 * run.a * lines.count_b;
  int64_t low = spans[2 * also], high = spans[2 * also + 1];
  if (b != also && b >= 0 && spans[2 * b] < spans[2 * b + 1]) {
    low = low < high && low < spans[2 * b] ? low : spans[2 * b];
    high = high > spans[2 * b + 1] ? high : spans[2 * b + 1];
  }
  constexpr int64_t width = Simd<T>::width;
  const int64_t start = lines.origin + run.a * lines.stride_a + b * lines.stride_b;
  return {start, start + ((low > run.x0 ? low : run.x0) & -width),
          start + (((high < run.x1 ? high : run.x1) + width - 1) & -width)};
}

template <bool Plain>
struct Medium {
  static constexpr bool plain = Plain;
};

// Calls work(medium, cell) for each vector of a segment.
template <class T, class Work>
VW_INLINE void for_vectors(Segment segment, const int8_t* plain, Work work) {
  constexpr int64_t width = Simd<T>::width;
  for (int64_t cell = segment.from; cell < segment.to;) {
    const int64_t group = uint64_t(cell) / GROUP, alike = plain[group];
    const int64_t stop = (group + (alike < 0 ? -alike : alike)) * GROUP;
    const int64_t end = stop < segment.to ? stop : segment.to;
    if (alike > 0)
      for (; cell < end; cell += width) work(Medium<true>{}, cell);
    else
      for (; cell < end; cell += width) work(Medium<false>{}, cell);
  }
}

// The same for a whole run.
template <class T, class Work>
VW_INLINE void for_vectors(const Run<T>& run, Work work) {
  const Run<T> own = run;  // copies, which no store to a field can be suspected of changing
  const Lines lines = *run.lines;
  for (int64_t b = own.b0; b < own.b1; ++b)
    for_vectors<T>(segment_of(own, lines, b, b), lines.plain, work);
}

// Hides where a value came from. The compiler otherwise keeps an address for each row that is
// read, in more registers than there are.
template <class Value>
VW_INLINE Value opaque(Value value) {
  asm("" : "+r"(value));
  return value;
}

}  // namespace
}  // namespace voidwave::VW_SET

#define VW_LAMBDA __attribute__((always_inline))
