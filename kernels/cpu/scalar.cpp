// The scalar equation on lines of cells, vectorised. Built once for each instruction set.
#include "../scalar.h"

#include "simd.h"

namespace voidwave::VW_SET {
namespace {

template <class T, class R, int D, bool Affine, bool Summing>
VW_INLINE void update(const Run<T>& run) {
  using S = Simd<T>;
  const auto equation = scalar::Equation<T>::of(run.terms);
  const T weight = run.weight;
  const int64_t strides[3] = {1, run.lines->stride_y, run.lines->stride_z};
  const R* __restrict r = static_cast<const R*>(run.resistance);
  const T* __restrict u = run.u;
  T* __restrict other = run.other;
  T* __restrict sum = run.sum;
  for_vectors(run, [=](auto medium, int64_t cell) VW_LAMBDA {
    constexpr bool plain = decltype(medium)::plain && !Affine;
    const T* here = opaque(u + cell);
    const R* around = plain ? r : opaque(r + cell);
    scalar::Star<D, typename S::V> star;
    star.u = S::load(here);
    if constexpr (!plain) star.r = S::load(around);
    VW_UNROLL
    for (int face = 0; face < 2 * D; ++face) {
      const int64_t beside = face < D ? -strides[face] : strides[face - D];
      star.u_beside[face] = S::load(here + beside);
      if constexpr (!plain) star.r_beside[face] = S::load(around + beside);
    }
    typename S::V total = {}, next = S::load(other + cell);
    if constexpr (Summing) total = S::load(sum + cell);
    if constexpr (plain) next = scalar::advance_plain<Summing>(equation, star, next, weight, total);
    else next = scalar::advance<Affine, Summing>(equation, star, next, weight, total);
    S::store(other + cell, next);
    if constexpr (Summing) S::store(sum + cell, total);
  });
}

template <class T, class R, int D, bool Affine>
void step(const Run<T>& run) {
  if (run.weight != 0) update<T, R, D, Affine, true>(run);
  else update<T, R, D, Affine, false>(run);
}

template <class T, class R, bool Affine>
Kernels<T> for_dimensions(int dimensions) {
  if (dimensions == 1) return {step<T, R, 1, Affine>};
  return {dimensions == 2 ? step<T, R, 2, Affine> : step<T, R, 3, Affine>};
}

}  // namespace

template <class T>
Kernels<T> scalar_kernels(Variant variant) {
  if constexpr (sizeof(T) == 4)
    if (variant.compact) return for_dimensions<T, uint16_t, false>(variant.dimensions);
  return variant.affine ? for_dimensions<T, T, true>(variant.dimensions)
                        : for_dimensions<T, T, false>(variant.dimensions);
}

template Kernels<float> scalar_kernels<float>(Variant);
template Kernels<double> scalar_kernels<double>(Variant);

}  // namespace voidwave::VW_SET
