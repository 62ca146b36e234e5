// The vectorised update of lines. Built once per instruction set (VW_SET, VW_BYTES), so it
// calls nothing that the linker could share with code for another processor.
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
};

template <class T, class R, int D, bool Affine, bool Summing>
VW_INLINE void update(const Run<T>& run) {
  using S = Simd<T>;
  const Lines lines = *run.lines;
  const Equation<T> equation = run.equation;
  const T weight = run.weight;
  const int64_t strides[3] = {1, lines.stride_y, lines.stride_z};
  for (int64_t b = run.b0; b < run.b1; ++b) {
    const int64_t* span = lines.spans + 2 * (run.a * lines.count_b + b);
    const int64_t start = lines.origin + run.a * lines.stride_a + b * lines.stride_b;
    const int64_t x0 = (span[0] > run.x0 ? span[0] : run.x0) & -S::width;
    const int64_t x1 = span[1] < run.x1 ? span[1] : run.x1;
    const R* __restrict r = static_cast<const R*>(run.resistance) + start;
    const T* __restrict u = run.u + start;
    T* __restrict other = run.other + start;
    T* __restrict sum = Summing ? run.sum + start : nullptr;
    for (int64_t x = x0; x < x1; x += S::width) {
      Star<D, typename S::V> star;
      star.u = S::load(u + x);
      star.r = S::load(r + x);
#pragma unroll
      for (int axis = 0; axis < D; ++axis) {
        star.u_beside[axis] = S::load(u + x - strides[axis]);
        star.r_beside[axis] = S::load(r + x - strides[axis]);
        star.u_beside[D + axis] = S::load(u + x + strides[axis]);
        star.r_beside[D + axis] = S::load(r + x + strides[axis]);
      }
      typename S::V total = {};
      if constexpr (Summing) total = S::load(sum + x);
      const auto next = advance<Affine, Summing>(equation, star, S::load(other + x), weight, total);
      S::store(other + x, next);
      if constexpr (Summing) S::store(sum + x, total);
    }
  }
}

template <class T, class R, int D, bool Affine>
void step(const Run<T>& run) {
  if (run.weight != 0) update<T, R, D, Affine, true>(run);
  else update<T, R, D, Affine, false>(run);
}

template <class T, class R, bool Affine>
LineKernel<T> for_dimensions(int dimensions) {
  if (dimensions == 1) return step<T, R, 1, Affine>;
  return dimensions == 2 ? step<T, R, 2, Affine> : step<T, R, 3, Affine>;
}

}  // namespace

template <class T>
LineKernel<T> kernel(Variant variant) {
  if constexpr (sizeof(T) == 4)
    if (variant.compact) return for_dimensions<T, uint16_t, false>(variant.dimensions);
  return variant.affine ? for_dimensions<T, T, true>(variant.dimensions)
                        : for_dimensions<T, T, false>(variant.dimensions);
}

template LineKernel<float> kernel<float>(Variant);
template LineKernel<double> kernel<double>(Variant);

}  // namespace voidwave::VW_SET
