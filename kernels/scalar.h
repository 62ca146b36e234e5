// The arithmetic of one cell of the scalar equation, shared by the CPU and the CUDA sweep.
//
// The medium is stored as the resistance r = 1/s, so the flux through a face is
// (u_j - u_i) / (r_i + r_j), and a wall is a cell of huge resistance.
// V is a scalar on the GPU and a SIMD vector on the CPU; T is its element type.
#pragma once

#include "inline.h"

namespace voidwave::scalar {

// The scaled equation. With s' and m' the derivatives of stiffness and mass by gamma:
template <class T>
struct Equation {
  T courant;      // 2 (c dt / dx)^2
  T mass_offset;  // m = mass_offset + mass_slope * s
  T mass_slope;
  T strain;       // courant * s'
  T kinetic;      // m' / 2

  static VW_INLINE Equation of(const T* terms) {
    return {terms[0], terms[1], terms[2], terms[3], terms[4]};
  }
};

// A cell and its 2 D neighbours: the lower ones first, then the upper ones.
template <int D, class V>
struct Star {
  V u, r;
  V u_beside[2 * D], r_beside[2 * D];

  VW_INLINE V rise(int face) const { return u_beside[face] - u; }
  // Both rises along an axis. In this order no term is larger than u, so little is rounded away.
  VW_INLINE V bend(int axis) const { return (u_beside[axis] - 2 * u) + u_beside[D + axis]; }
  VW_INLINE V resistance(int face) const { return r_beside[face] + r; }
};

// The flux through two or three faces, over a common denominator, since division is dear.
// With Squaring, the faces' squared fluxes are added to `squares`.
template <bool Squaring, int N, int D, class V>
VW_INLINE V flux_through(const Star<D, V>& star, int first, V& squares) {
  V above = star.rise(first), below = star.resistance(first);
  VW_UNROLL
  for (int face = first + 1; face < first + N; ++face) {
    above = above * star.resistance(face) + star.rise(face) * below;
    below = below * star.resistance(face);
  }
  const V total = above / below;
  if constexpr (Squaring) {
    V rest = total;  // ends as the first face's flux, which saves its division
    VW_UNROLL
    for (int face = first + 1; face < first + N; ++face) {
      const V flux = star.rise(face) / star.resistance(face);
      squares += flux * flux;
      rest -= flux;
    }
    squares += rest * rest;
  }
  return total;
}

// Returns the field at the next time level, from the sum of the fluxes into the cell and the sum of
// their squares. With Summing, weight * K(u, u) of this step is added to `sum`; the field is the
// same to the last bit, so a model's own traces leave no residual.
// Affine is false where the mass equals the stiffness, as in waveform inversion.
template <bool Affine, bool Summing, class T, class V>
VW_INLINE V moved(const Equation<T>& equation, V u, V r, V previous, V flux, V squares, T weight,
                  V& sum) {
  V inverse_mass = r;
  if constexpr (Affine) inverse_mass = r / (equation.mass_offset * r + equation.mass_slope);
  const V before = u - previous;
  const V after = before + equation.courant * inverse_mass * flux;
  if constexpr (Summing)
    sum = sum - (weight * equation.kinetic) * (before * before + after * after) +
          (weight * equation.strain * r * r) * squares;
  return u + after;
}

// The same, with every flux formed on the spot.
template <bool Affine, bool Summing, int D, class T, class V>
VW_INLINE V advance(const Equation<T>& equation, const Star<D, V>& star, V previous, T weight,
                    V& sum) {
  V squares = {};
  V flux = flux_through<Summing, D == 3 ? 3 : 2>(star, 0, squares);
  if constexpr (D > 1) flux += flux_through<Summing, D>(star, D, squares);
  return moved<Affine, Summing>(equation, star.u, star.r, previous, flux, squares, weight, sum);
}

// What a face passes on of its rise in a step, where the mass equals the stiffness.
template <class T, class V>
VW_INLINE V share(const Equation<T>& equation, V r, V r_beside) {
  return equation.courant * r / (r_beside + r);
}

// The same as `advance`, from each face's share.
template <bool Summing, int D, class T, class V>
VW_INLINE V advance_shared(const Equation<T>& equation, const Star<D, V>& star, const V* shares,
                           V previous, T weight, V& sum) {
  const V before = star.u - previous;
  V low = before + shares[0] * star.rise(0), high = shares[D] * star.rise(D), squares = {};
  VW_UNROLL
  for (int axis = 1; axis < D; ++axis) {
    low += shares[axis] * star.rise(axis);
    high += shares[D + axis] * star.rise(D + axis);
  }
  const V after = low + high;
  if constexpr (Summing) {
    VW_UNROLL  // no product is one of those above, which would then be rounded otherwise
    for (int face = 0; face < 2 * D; ++face)
      squares += (shares[face] * shares[face]) * (star.rise(face) * star.rise(face));
    sum = sum + (weight * equation.strain / (equation.courant * equation.courant)) * squares -
          (weight * equation.kinetic) * (before * before + after * after);
  }
  return star.u + after;
}

// The same where gamma is 1 in the whole star, whose resistances are then not read.
template <bool Summing, int D, class T, class V>
VW_INLINE V advance_plain(const Equation<T>& equation, const Star<D, V>& star, V previous, T weight,
                          V& sum) {
  V rises = star.bend(0), squares = {};
  VW_UNROLL
  for (int axis = 1; axis < D; ++axis) rises += star.bend(axis);
  const V before = star.u - previous;
  const V after = before + (equation.courant / 2) * rises;
  if constexpr (Summing) {
    VW_UNROLL
    for (int face = 0; face < 2 * D; ++face) squares += star.rise(face) * star.rise(face);
    sum = sum + (weight * equation.strain / 4) * squares -
          (weight * equation.kinetic) * (before * before + after * after);
  }
  return star.u + after;
}

// What a source adds to K(u, u) when it lifts the next level by `push` after the stencil ran.
template <class T>
VW_INLINE T source_correction(const Equation<T>& equation, T u, T next, T push) {
  return -equation.kinetic * push * (2 * (next - u) + push);
}

}  // namespace voidwave::scalar
