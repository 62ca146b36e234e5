// The elastic equation on lines of cells, vectorised. Built once for each instruction set.
#include "../elastic.h"

#include "simd.h"

namespace voidwave::VW_SET {
namespace {

struct Offset {
  int z = 0, y = 0, x = 0;

  constexpr Offset operator+(Offset other) const { return {z + other.z, y + other.y, x + other.x}; }
  constexpr Offset operator-() const { return {-z, -y, -x}; }
  constexpr Offset operator-(Offset other) const { return *this + -other; }
};

template <class T, int D, bool Plain>
struct Around {
  using S = Simd<T>;
  using V = typename S::V;
  using Offset = VW_SET::Offset;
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
  VW_INLINE V inverse(V value) const { return S::inverse(value); }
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

// Each line hands the next the four stresses that both need, which saves a third of the arithmetic.
template <class T>
void step_in_3d(const Run<T>& shared) {
  using S = Simd<T>;
  using elastic::edge, elastic::moved, elastic::normal_stress;
  constexpr int Z = 0, Y = 1, X = 2;
  constexpr Offset z = {1, 0, 0}, y = {0, 1, 0}, x = {0, 0, 1};
  const Run<T> run = shared;
  const Lines lines = *run.lines;
  const Arrays<T, 3> arrays(run);
  const int64_t pitch = lines.stride_y + GROUP;
  for (int64_t b = run.b0 - 1; b < run.b1; ++b) {
    const Segment segment = segment_of(run, lines, b, b + 1 < lines.count_b ? b + 1 : b);
    const auto vector = [&](auto medium, int64_t cell, bool moves) VW_LAMBDA {
      const auto at = arrays.around(medium, cell);
      const auto& equation = arrays.equation;
      T *yy = run.scratch + (cell - segment.start), *zy = yy + pitch;
      T *zx = zy + pitch, *yx = zx + pitch;
      const auto here_yy = normal_stress<3>(equation, at, Y, {});
      const auto next_zy = edge(at, Z, Y, y), next_zx = edge(at, Z, X, y);
      const auto next_yx = edge(at, Y, X, y);
      if (moves) {
        const auto own_zy = S::load(zy), own_zx = S::load(zx), own_yx = S::load(yx);
        const auto along_z = moved(equation, at, Z, normal_stress<3>(equation, at, Z, {}),
                                   normal_stress<3>(equation, at, Z, -z),
                                   (next_zy - own_zy) + (S::load(zx + 1) - own_zx));
        const auto along_y = moved(equation, at, Y, here_yy, S::load(yy),
                                   (S::load(yx + 1) - own_yx) + (edge(at, Z, Y, z) - own_zy));
        const auto along_x = moved(equation, at, X, normal_stress<3>(equation, at, X, {}),
                                   normal_stress<3>(equation, at, X, -x),
                                   (edge(at, Z, X, z) - own_zx) + (next_yx - own_yx));
        S::store(at.then[Z], along_z);
        S::store(at.then[Y], along_y);
        S::store(at.then[X], along_x);
      }
      S::store(yy, here_yy);
      S::store(zy, next_zy);
      S::store(zx, next_zx);
      S::store(yx, next_yx);
    };
    if (b < run.b0)
      for_vectors<T>(segment, lines.plain,
                     [&](auto medium, int64_t cell) VW_LAMBDA { vector(medium, cell, false); });
    else
      for_vectors<T>(segment, lines.plain,
                     [&](auto medium, int64_t cell) VW_LAMBDA { vector(medium, cell, true); });
    // Beyond the segment lies wall, or what the wave has no business with.
    const int64_t end = segment.to - segment.start;
    run.scratch[2 * pitch + end] = run.scratch[3 * pitch + end] = 0;
  }
}

template <class T, int D>
void add_sensitivity(const Run<T>& run) {
  const Arrays<T, D> arrays(run);
  T *const sum = run.sum, weight = run.weight;
  for_vectors(run, [=](auto medium, int64_t cell) VW_LAMBDA {
    const auto added = elastic::sensitivity<D>(arrays.equation, arrays.around(medium, cell));
    Simd<T>::store(sum + cell, Simd<T>::load(sum + cell) + weight * added);
  });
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
