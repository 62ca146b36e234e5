// The arithmetic of one cell of the elastic equation, shared by the CPU and the CUDA sweep.
//
// The grid is staggered. Normal stresses live in the cells. Component a of the displacement lives
// on a cell's lower face along axis a, and a shear stress on the edge where two lower faces meet.
//
// `Around` reads the arrays at an Offset from the cell, which is a sum of stride(a). It has
// u(a, offset), other(a, offset) for the second time level, r(offset) for the resistance 1/gamma,
// and quotient(above, below). Its V is a scalar on the GPU and a SIMD vector on the CPU. Where it
// is `plain`, gamma is 1 all round and the resistance is not read.
#pragma once

#include "inline.h"

namespace voidwave::elastic {

template <class T>
struct Equation {
  T lame, shear;  // lambda and mu, times (dt / dx)^2 / density
  T wall;         // the resistance of what lies outside the specimen
};

// From a cell to a neighbour. It is known at compile time.
struct Offset {
  int z = 0, y = 0, x = 0;

  VW_INLINE constexpr Offset operator+(Offset other) const {
    return {z + other.z, y + other.y, x + other.x};
  }
  VW_INLINE constexpr Offset operator-() const { return {-z, -y, -x}; }
  VW_INLINE constexpr Offset operator-(Offset other) const { return *this + -other; }
};

template <class Around>
VW_INLINE auto stretch(const Around& at, int a, typename Around::Offset cell) {
  return at.u(a, cell + at.stride(a)) - at.u(a, cell);
}

template <int D, class Around>
VW_INLINE auto dilatation(const Around& at, typename Around::Offset cell) {
  auto total = stretch(at, 0, cell) + stretch(at, 1, cell);
  if constexpr (D == 3) total += stretch(at, 2, cell);
  return total;
}

// Without the cell's gamma.
template <int D, class T, class Around>
VW_INLINE auto normal_stress(const Equation<T>& equation, const Around& at, int a,
                             typename Around::Offset cell) {
  return equation.lame * dilatation<D>(at, cell) + (2 * equation.shear) * stretch(at, a, cell);
}

// The shear strain on an edge, times a quarter of the harmonic mean of gamma around it.
template <class Around>
VW_INLINE auto edge(const Around& at, int one, int other, typename Around::Offset cell) {
  const int a = one < other ? one : other, b = one + other - a;
  const auto below_a = cell - at.stride(a), below_b = cell - at.stride(b);
  const auto strain = (at.u(a, cell) - at.u(a, below_b)) + (at.u(b, cell) - at.u(b, below_a));
  if constexpr (Around::plain) return strain / 4;
  else
    return at.quotient(strain, (at.r(cell) + at.r(below_a)) +
                                   (at.r(below_b) + at.r(below_b - at.stride(a))));
}

// Returns component a of the displacement at the next time level, from the normal stresses in the
// cell and in the one below it, and the face's upper edges less its lower ones.
template <class T, class Around, class V>
VW_INLINE V moved(const Equation<T>& equation, const Around& at, int a, V here, V there, V edges) {
  const V u = at.u(a, {}), before = u - at.other(a, {});
  if constexpr (Around::plain) return u + (before + (here - there + (4 * equation.shear) * edges));
  else {
    // The face's mass is the mean gamma of its two cells; all is over that one denominator.
    // The edges come last, since they wait for divisions of their own.
    const V r = at.r({}), r_below = at.r(-at.stride(a)), both = r * r_below;
    const V over = at.quotient(V{} + 2, r + r_below);
    const V pressed = before + (here * r_below - there * r) * over;
    const V next = u + (pressed + (both * (4 * equation.shear) * over) * edges);
    return both < equation.wall * equation.wall ? next : u;  // within a wall nothing moves
  }
}

// The same, with every stress formed on the spot.
template <int D, class T, class Around>
VW_INLINE auto advance(const Equation<T>& equation, const Around& at, int a) {
  const int b = (a + 1) % D, c = (a + 2) % D;
  auto edges = edge(at, a, b, at.stride(b)) - edge(at, a, b, {});
  if constexpr (D == 3) edges += edge(at, a, c, at.stride(c)) - edge(at, a, c, {});
  return moved(equation, at, a, normal_stress<D>(equation, at, a, {}),
               normal_stress<D>(equation, at, a, -at.stride(a)), edges);
}

// The squares of the edges that bound a face across x, and do not run along x.
template <int D, class Around>
VW_INLINE auto rim(const Around& at, typename Around::Offset face) {
  typename Around::V squares = {};
  VW_UNROLL
  for (int a = 0; a < D - 1; ++a) {
    const auto low = edge(at, a, D - 1, face), high = edge(at, a, D - 1, face + at.stride(a));
    squares += low * low + high * high;
  }
  return squares;
}

// Returns K(u, u): the derivative by the cell's gamma of the strain energy of u, less the kinetic
// energy of the step between the two levels. `edges` is the sum of the cell's two rims.
template <int D, class T, class Around>
VW_INLINE auto sensitivity(const Equation<T>& equation, const Around& at,
                           typename Around::V edges) {
  typename Around::V stretches = {}, motion = {};
  VW_UNROLL
  for (int a = 0; a < D; ++a) {
    const auto strain = stretch(at, a, {}), low = at.u(a, {}) - at.other(a, {});
    const auto high = at.u(a, at.stride(a)) - at.other(a, at.stride(a));
    stretches += strain * strain;
    motion += low * low + high * high;
  }
  if constexpr (D == 3) {
    const auto one = at.stride(0), other = at.stride(1);
    const auto first = edge(at, 0, 1, {}), second = edge(at, 0, 1, one);
    const auto third = edge(at, 0, 1, other), fourth = edge(at, 0, 1, one + other);
    edges += (first * first + second * second) + (third * third + fourth * fourth);
  }
  if constexpr (!Around::plain) edges = edges * at.r({}) * at.r({});
  const auto swelling = dilatation<D>(at, {});
  return equation.lame * swelling * swelling + equation.shear * (2 * stretches + 4 * edges) -
         T(0.5) * motion;
}

}  // namespace voidwave::elastic
