// The elastic equation on lines of cells, vectorised. Built once for each instruction set.
#include "../elastic.h"

#include "simd.h"

namespace voidwave::VW_SET {
namespace {

using elastic::Offset;

template <class T, int D, bool Plain>
struct Around {
  using S = Simd<T>;
  using V = typename S::V;
  using Offset = elastic::Offset;
  static constexpr bool plain = Plain;
  const T* now[D];
  T* then[D];
  const T* resistance;  // all at the cell
  int64_t stride_y, stride_z;

  static constexpr Offset stride(int a) { return {a == D - 3, a == D - 2, a == D - 1}; }
  VW_INLINE V at(const T* cell, Offset by) const {
    if (by.z == 0 && by.y == 0) return S::load(cell + by.x);
    return S::load(cell + opaque(by.z * stride_z + by.y * stride_y) + by.x);
  }
  VW_INLINE V u(int a, Offset by) const { return at(now[a], by); }
  VW_INLINE V other(int a, Offset by) const { return at(then[a], by); }
  VW_INLINE V r(Offset by) const { return at(resistance, by); }
  VW_INLINE V quotient(V above, V below) const { return S::quotient(above, below); }
};

template <class T, int D>
struct Arrays {
  const elastic::Equation<T> equation;
  const T *u, *resistance;
  T* other;
  int64_t size, stride_y, stride_z;

  explicit Arrays(const Run<T>& run)
      : equation{run.terms[0], run.terms[1], run.terms[2]},
        u(run.u),
        resistance(static_cast<const T*>(run.resistance)),
        other(run.other),
        size(run.lines->size),
        stride_y(run.lines->stride_y),
        stride_z(run.lines->stride_z) {}

  template <bool Plain>
  VW_INLINE Around<T, D, Plain> around(Medium<Plain>, int64_t cell) const {
    Around<T, D, Plain> at = {{}, {}, opaque(resistance + cell), stride_y, stride_z};
    VW_UNROLL
    for (int a = 0; a < D; ++a) {
      at.now[a] = opaque(u + a * size + cell);
      at.then[a] = other + a * size + cell;
    }
    return at;
  }
};

template <class T>
void step_in_2d(const Run<T>& run) {
  const Arrays<T, 2> arrays(run);
  for_vectors(run, [=](auto medium, int64_t cell) VW_LAMBDA {
    const auto at = arrays.around(medium, cell);
    const auto y = elastic::advance<2>(arrays.equation, at, 0);
    const auto x = elastic::advance<2>(arrays.equation, at, 1);
    Simd<T>::store(at.then[0], y);
    Simd<T>::store(at.then[1], x);
  });
}

// In 3D each stress is formed once, and handed on: along x in a register, along y in two scratch
// rows, and along z in three rows for each line.
template <class T>
struct Plane {
  using S = Simd<T>;
  static constexpr int Z = 0, Y = 1, X = 2;
  static constexpr Offset z = {1, 0, 0}, y = {0, 1, 0};
  const Run<T> run;
  const Lines lines;
  const Arrays<T, 3> arrays;
  const int64_t pitch = lines.stride_y + WIDEST;

  explicit Plane(const Run<T>& shared) : run(shared), lines(*run.lines), arrays(run) {}

  VW_INLINE void step() const {
    for (int64_t b = run.b0; b <= run.b1 && !run.follows; ++b) line<false, true>(run.a - 1, b);
    line<true, false>(run.a, run.b0 - 1);
    for (int64_t b = run.b0; b < run.b1; ++b) line<true, true>(run.a, b);
    line<false, true>(run.a, run.b1);
  }

  // Forms the stresses for the next line, or for the next plane; or both, and moves its own cells.
  template <bool ForY, bool ForZ>
  VW_INLINE void line(int64_t a, int64_t b) const {
    using elastic::edge, elastic::moved, elastic::normal_stress;
    const Segment segment = covering(a, b);
    if (segment.from >= segment.to) return;
    const auto& equation = arrays.equation;
    T *const for_y = run.scratch, *const for_z = run.handed + HANDED_ROWS * pitch * (b - run.b0);
    typename S::V earlier_xx = {};
    if constexpr (ForY && ForZ)
      earlier_xx =
          normal_stress<3>(equation, arrays.around(Medium<true>{}, segment.from - S::width), X, {});
    for_vectors<T>(segment.from, segment.to, lines.kinds, [&](auto medium, int64_t cell) VW_LAMBDA {
      const auto at = arrays.around(medium, cell);
      T *yy = for_y + (cell - segment.start), *yx = yy + pitch;
      T *zz = for_z + (cell - segment.start), *zx = zz + pitch, *zy = zx + pitch;
      if constexpr (!ForY || !ForZ) {
        if constexpr (ForY) {
          S::store(yy, normal_stress<3>(equation, at, Y, {}));
          S::store(yx, edge(at, Y, X, y));
        } else {
          S::store(zz, normal_stress<3>(equation, at, Z, {}));
          S::store(zx, edge(at, Z, X, z));
          S::store(zy, edge(at, Z, Y, z));
        }
        return;
      }
      // The edges come first, and are stored at once: the registers do not hold all the stresses.
      const auto own_zy = S::load(zy), own_zx = S::load(zx), own_yx = S::load(yx);
      const auto next_zy = edge(at, Z, Y, z), next_zx = edge(at, Z, X, z);
      const auto next_yx = edge(at, Y, X, y);
      const auto edges_z =
          (S::load(zy + HANDED_ROWS * pitch) - own_zy) + (S::load(zx + 1) - own_zx);
      const auto edges_y = (S::load(yx + 1) - own_yx) + (next_zy - own_zy);
      const auto edges_x = (next_zx - own_zx) + (next_yx - own_yx);
      S::store(zy, next_zy);
      S::store(zx, next_zx);
      S::store(yx, next_yx);
      const auto here_zz = normal_stress<3>(equation, at, Z, {}), there_zz = S::load(zz);
      const auto here_yy = normal_stress<3>(equation, at, Y, {}), there_yy = S::load(yy);
      const auto here_xx = normal_stress<3>(equation, at, X, {});
      S::store(zz, here_zz);
      S::store(yy, here_yy);
      S::store(at.then[Z], moved(equation, at, Z, here_zz, there_zz, edges_z));
      S::store(at.then[Y], moved(equation, at, Y, here_yy, there_yy, edges_y));
      S::store(at.then[X],
               moved(equation, at, X, here_xx, S::shifted(earlier_xx, here_xx), edges_x));
      earlier_xx = here_xx;
    });
    // Beyond the segment lies wall, or what the wave has no business with.
    const int64_t end = segment.to - segment.start;
    if constexpr (ForY) for_y[pitch + end] = 0;
    if constexpr (ForZ) for_z[pitch + end] = 0;
  }

  // The segment that covers line (a, b), and the three lines that it hands stresses to.
  VW_INLINE Segment covering(int64_t a, int64_t b) const {
    int64_t low = lines.stride_y, high = 0;
    const int64_t served[4][2] = {{a, b}, {a, b + 1}, {a + 1, b}, {a + 1, b - 1}};
    VW_UNROLL
    for (const auto& [at_a, at_b] : served) {
      if (at_a < 0 || at_a >= lines.count_a || at_b < 0 || at_b >= lines.count_b) continue;
      const int64_t* span = lines.spans + 2 * (at_a * lines.count_b + at_b);
      if (span[0] >= span[1]) continue;
      low = span[0] < low ? span[0] : low;
      high = span[1] > high ? span[1] : high;
    }
    return segment_of(run, lines.origin + a * lines.stride_a + b * lines.stride_b, low, high);
  }
};

template <class T>
void step_in_3d(const Run<T>& run) {
  Plane<T>(run).step();
}

template <class T, int D>
void add_sensitivity(const Run<T>& shared) {
  using S = Simd<T>;
  constexpr Offset x = {0, 0, 1};
  const Run<T> run = shared;
  const Lines lines = *run.lines;
  const Arrays<T, D> arrays(run);
  for (int64_t b = run.b0; b < run.b1; ++b) {
    const Segment line = segment_of(run, lines, b);
    for_wanted(line, lines, [&](bool is_wanted, int64_t from, int64_t to) VW_LAMBDA {
      if (!is_wanted) return;
      auto earlier = elastic::rim<D>(arrays.around(Medium<false>{}, from - S::width), x);
      for_vectors<T>(from, to, lines.kinds, [&](auto medium, int64_t cell) VW_LAMBDA {
        const auto at = arrays.around(medium, cell);
        const auto upper = elastic::rim<D>(at, x);
        const auto added =
            elastic::sensitivity<D>(arrays.equation, at, S::shifted(earlier, upper) + upper);
        S::store(run.sum + cell, S::load(run.sum + cell) + run.weight * added);
        earlier = upper;
      });
    });
  }
}

}  // namespace

template <class T>
Kernels<T> elastic_kernels(Variant variant) {
  if (variant.dimensions == 2) return {step_in_2d<T>, add_sensitivity<T, 2>};
  return {step_in_3d<T>, add_sensitivity<T, 3>};
}

template Kernels<float> elastic_kernels<float>(Variant);
template Kernels<double> elastic_kernels<double>(Variant);

}  // namespace voidwave::VW_SET
