// The arithmetic of one cell in one time step, shared by the CPU and the CUDA sweep.
//
// The medium is stored as the resistance r = 1/s, so the flux through a face is
// (u_j - u_i) / (r_i + r_j), and a wall is a cell of huge resistance.
// V is a scalar on the GPU and a SIMD vector on the CPU; T is its element type.
#pragma once

#ifdef __CUDACC__
#define VW_INLINE __device__ __forceinline__
#else
#define VW_INLINE inline __attribute__((always_inline))
#endif

namespace voidwave {

// The scaled equation. With s' and m' the derivatives of stiffness and mass by gamma:
template <class T>
struct Equation {
  T courant;      // 2 (c dt / dx)^2
  T mass_offset;  // m = mass_offset + mass_slope * s
  T mass_slope;
  T strain;       // courant * s'
  T kinetic;      // m' / 2
};

// A cell and its 2 D neighbours: the lower ones first, then the upper ones.
template <int D, class V>
struct Star {
  V u, r;
  V u_beside[2 * D], r_beside[2 * D];

  VW_INLINE V rise(int face) const { return u_beside[face] - u; }
  VW_INLINE V resistance(int face) const { return r_beside[face] + r; }
};

// The flux through N faces over a common denominator. Division is the dearest operation
// here, and this needs fewer of them than sharing each face's weight between its two cells.
template <int N, int D, class V>
VW_INLINE V flux_through(const Star<D, V>& star, int first) {
  V above = star.rise(first), below = star.resistance(first);
#pragma unroll
  for (int i = 1; i < N; ++i) {
    const V resistance = star.resistance(first + i);
    above = above * resistance + star.rise(first + i) * below;
    below = below * resistance;
  }
  return above / below;
}

// The sum of the squared fluxes through the same faces, with one more division.
template <int N, int D, class V>
VW_INLINE V squares_through(const Star<D, V>& star, int first) {
  const V one = star.resistance(first), two = star.resistance(first + 1);
  V common, squares = {};
  if constexpr (N == 3) {
    const V three = star.resistance(first + 2), inverse = 1 / (one * two * three);
    const V flux = star.rise(first + 2) * (one * two * inverse);
    squares = flux * flux;
    common = three * inverse;
  } else {
    common = 1 / (one * two);
  }
  const V flux_one = star.rise(first) * (two * common);
  const V flux_two = star.rise(first + 1) * (one * common);
  return squares + flux_one * flux_one + flux_two * flux_two;
}

// The change of the field in this step. Affine is false where the mass equals the stiffness, as
// in waveform inversion.
template <bool Affine, int D, class T, class V>
VW_INLINE V velocity(const Equation<T>& equation, const Star<D, V>& star, V previous) {
  V flux, inverse_mass = star.r;
  if constexpr (D == 1) flux = flux_through<2>(star, 0);
  else flux = flux_through<D>(star, 0) + flux_through<D>(star, D);
  if constexpr (Affine) inverse_mass = star.r / (equation.mass_offset * star.r + equation.mass_slope);
  return (star.u - previous) + equation.courant * inverse_mass * flux;
}

// The field at the next time level.
template <bool Affine, int D, class T, class V>
VW_INLINE V advance(const Equation<T>& equation, const Star<D, V>& star, V previous) {
  return star.u + velocity<Affine>(equation, star, previous);
}

// The same to the last bit, adding weight * K(u, u) of this step to `sum`.
template <bool Affine, int D, class T, class V>
VW_INLINE V advance_and_sum(const Equation<T>& equation, const Star<D, V>& star, V previous,
                            T weight, V& sum) {
  V squares;
  if constexpr (D == 1) squares = squares_through<2>(star, 0);
  else squares = squares_through<D>(star, 0) + squares_through<D>(star, D);
  const V before = star.u - previous, after = velocity<Affine>(equation, star, previous);
  sum += (weight * equation.strain) * (star.r * star.r) * squares -
         (weight * equation.kinetic) * (before * before + after * after);
  return star.u + after;
}

// What a source adds to K(u, u) when it lifts the next level by `push` after the stencil ran.
template <class T>
VW_INLINE T source_correction(const Equation<T>& equation, T u, T next, T push) {
  return -equation.kinetic * push * (2 * (next - u) + push);
}

}  // namespace voidwave
