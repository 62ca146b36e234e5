// The scalar equation on lines of cells, vectorised. Built once for each instruction set.
#include "../scalar.h"

#include "simd.h"

namespace voidwave::VW_SET {
namespace {

// The ways to update a stretch of a line.
template <class T, class R, int D, bool Affine, bool Summing>
struct Stretches {
  using S = Simd<T>;
  using V = typename S::V;
  const scalar::Equation<T> equation;
  const T weight;
  const int64_t stride_y, stride_z;
  const R* r;
  const T* u;
  T *other, *sum;

  explicit VW_INLINE Stretches(const Run<T>& run)
      : equation(scalar::Equation<T>::of(run.terms)),
        weight(run.weight),
        stride_y(run.lines->stride_y),
        stride_z(run.lines->stride_z),
        r(static_cast<const R*>(run.resistance)),
        u(run.u),
        other(run.other),
        sum(run.sum) {}

  // In 3D a plain stretch may end at a wall, which is then made a mirror that no flux crosses.
  VW_INLINE void plain(const Segment& line, int64_t from, int64_t to) const {
    const auto vector = [&](int64_t cell, bool at_wall) VW_LAMBDA {
      scalar::Star<D, V> star;
      gather(u + cell, star.u, star.u_beside);
      if (at_wall) {
        star.u_beside[0] = S::lanes() != int(line.first - cell) ? star.u_beside[0] : star.u;
        star.u_beside[D] = S::lanes() != int(line.last - cell) ? star.u_beside[D] : star.u;
      }
      update(cell, [&](V previous, V& total) VW_LAMBDA {
        return scalar::advance_plain<Summing>(equation, star, previous, weight, total);
      });
    };
    const auto group_at_wall = [&]() VW_LAMBDA {
      for (int64_t lane = 0; lane < GROUP; lane += S::width) vector(from + lane, true);
      from += GROUP;
    };
    if (D == 3 && from <= line.first) group_at_wall();
    const int64_t end = D == 3 && to > line.last ? to - GROUP : to;
    for (; from < end; from += S::width) vector(from, false);
    if (from < to) group_at_wall();
  }

  // In 1D and 2D, each vector forms all its fluxes.
  VW_INLINE void rough(int64_t from, int64_t to) const {
    for_cells<T>(from, to, [&](int64_t cell) VW_LAMBDA {
      scalar::Star<D, V> star;
      gather(u + cell, star.u, star.u_beside);
      gather(r + cell, star.r, star.r_beside);
      update(cell, [&](V previous, V& total) VW_LAMBDA {
        return scalar::advance<Affine, Summing>(equation, star, previous, weight, total);
      });
    });
  }

  // In 3D it forms those through its upper faces, and hands them on: along x in a register, and
  // along y and z in the rows `for_y` and `for_z`. If it is Following, it finds those through its
  // lower faces there. Found or formed, they are the same to the last bit.
  template <bool Following>
  VW_INLINE void rough(const Segment& line, int64_t from, int64_t to, T* for_y, T* for_z) const {
    const auto flux = [](const T* here, const R* around, int64_t low, int64_t high) VW_LAMBDA {
      return S::quotient(S::load(here + high) - S::load(here + low),
                         S::load(around + high) + S::load(around + low));
    };
    V earlier = from <= line.first ? V{} : flux(u + from, r + from, -S::width, 1 - S::width);
    for_cells<T>(from, to, [&](int64_t cell) VW_LAMBDA {
      const T* here = opaque(u + cell);
      const R* around = opaque(r + cell);
      T *y = for_y + (cell - line.start), *z = for_z + (cell - line.start);
      const V own = S::load(here), resistance = S::load(around);
      const V x_high = flux(here, around, 0, 1), x_low = S::shifted(earlier, x_high);
      const V y_high = flux(here, around, 0, stride_y), z_high = flux(here, around, 0, stride_z);
      const V y_low = Following ? S::load(y) : flux(here, around, -stride_y, 0);
      const V z_low = Following ? S::load(z) : flux(here, around, -stride_z, 0);
      const V net = ((x_high - x_low) + (y_high - (y_low + z_low))) + z_high;
      const V squares = (y_low * y_low + z_low * z_low + x_high * x_high) +
                        (x_low * x_low + y_high * y_high + z_high * z_high);
      update(cell, [&](V previous, V& total) VW_LAMBDA {
        return scalar::moved<Affine, Summing>(equation, own, resistance, previous, net, squares,
                                              weight, total);
      });
      earlier = x_high;
      S::store(y, y_high);
      S::store(z, z_high);
    });
  }

  template <class Stored>
  VW_INLINE void gather(const Stored* cell, V& own, V* beside) const {
    const int64_t strides[3] = {1, stride_y, stride_z};
    cell = opaque(cell);
    own = S::load(cell);
    VW_UNROLL
    for (int face = 0; face < 2 * D; ++face)
      beside[face] = S::load(cell + (face < D ? -strides[face] : strides[face - D]));
  }

  template <class Next>
  VW_INLINE void update(int64_t cell, Next next) const {
    V total = {};
    if constexpr (Summing) total = S::load(sum + cell);
    S::store(other + cell, next(S::load(other + cell), total));
    if constexpr (Summing) S::store(sum + cell, total);
  }
};

template <class T, class R, int D, bool Affine, bool Summing>
void update(const Run<T>& shared) {
  const Run<T> run = shared;  // copies, which no store to a field can be suspected of changing
  const Lines lines = *run.lines;
  const Stretches<T, R, D, Affine, Summing> stretches(run);
  T* for_z = run.handed;
  for (int64_t b = run.b0; b < run.b1; ++b, for_z += lines.stride_b) {
    const Segment line = segment_of(run, lines, b);
    for_stretches(line, lines.kinds, [&](Kind kind, int64_t from, int64_t to) VW_LAMBDA {
      if (kind == PLAIN && !Affine) return stretches.plain(line, from, to);
      if constexpr (D < 3) stretches.rough(from, to);
      else {
        if (to - from < line.to - line.from) {  // the processor does not foresee such scraps
          const int64_t ahead = 4 * lines.stride_y;
          __builtin_prefetch(stretches.r + from + ahead);
          __builtin_prefetch(stretches.r + from + ahead + lines.stride_z);
          __builtin_prefetch(stretches.r + to - 1 + ahead + lines.stride_z);
          __builtin_prefetch(for_z + (from - line.start) + ahead, 1);
        }
        if (kind == FOLLOWING && run.follows && b > run.b0)
          stretches.template rough<true>(line, from, to, run.scratch, for_z);
        else stretches.template rough<false>(line, from, to, run.scratch, for_z);
      }
    });
  }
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
