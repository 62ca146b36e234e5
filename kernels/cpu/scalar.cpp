// The scalar equation on lines of cells, vectorised. Built once for each instruction set.
#include "../scalar.h"

#include <algorithm>

#include "simd.h"

namespace voidwave::VW_SET {
namespace {

// The ways to update a stretch of a line. With Summing, the sum grows too.
template <class T, class R, int D, bool Affine>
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

  template <bool Summing>
  VW_INLINE void plain(int64_t cell, int64_t to) const {
    for (; (cell = opaque(cell)) < to; cell += S::width) {
      scalar::Star<D, V> star;
      gather(u + cell, star.u, star.u_beside);
      update<Summing>(cell, [&](V previous, V& total) VW_LAMBDA {
        return scalar::advance_plain<Summing>(equation, star, previous, weight, total);
      });
    }
  }

  // With Kept, it reads the faces' shares from `kept` on. Otherwise it forms them.
  template <bool Summing, bool Kept>
  VW_INLINE void lone(int64_t cell, int64_t to, const T* kept) const {
    for (; (cell = opaque(cell)) < to; kept += Kept * 2 * D * GROUP) {
      VW_UNROLL
      for (int64_t lane = 0; lane < GROUP; lane += S::width, cell += S::width) {
        scalar::Star<D, V> star;
        V share[2 * D];
        gather(u + cell, star.u, star.u_beside);
        if constexpr (!Kept) gather(r + cell, star.r, star.r_beside);
        VW_UNROLL
        for (int face = 0; face < 2 * D; ++face)
          share[face] = Kept ? S::load(kept + face * GROUP + lane)
                             : scalar::share(equation, star.r, star.r_beside[face]);
        update<Summing>(cell, [&](V previous, V& total) VW_LAMBDA {
          return scalar::advance_shared<Summing>(equation, star, share, previous, weight, total);
        });
      }
    }
  }

  // In 1D and 2D, each vector forms all its fluxes.
  template <bool Summing>
  VW_INLINE void rough(int64_t from, int64_t to) const {
    for_cells<T>(from, to, [&](int64_t cell) VW_LAMBDA {
      scalar::Star<D, V> star;
      gather(u + cell, star.u, star.u_beside);
      gather(r + cell, star.r, star.r_beside);
      update<Summing>(cell, [&](V previous, V& total) VW_LAMBDA {
        return scalar::advance<Affine, Summing>(equation, star, previous, weight, total);
      });
    });
  }

  // In 3D a vector forms those through its upper faces, and hands them on: along x in a register,
  // and along y and z in the rows `for_y` and `for_z`. If it is Following, it finds those through
  // its lower faces there. Found or formed, they are the same to the last bit.
  template <bool Summing, bool Following>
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
      update<Summing>(cell, [&](V previous, V& total) VW_LAMBDA {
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

  template <bool Summing, class Next>
  VW_INLINE void update(int64_t cell, Next next) const {
    V total = {};
    if constexpr (Summing) {
      total = S::load(sum + cell);
      __builtin_prefetch(sum + cell + stride_y, 1);  // few steps sum, so it has left the cache
    }
    S::store(other + cell, next(S::load(other + cell), total));
    if constexpr (Summing) S::store(sum + cell, total);
  }
};

// Updates the nearly solid lines from b on, and returns the first other one. What is done between
// their short stretches counts, so this is a function apart, with registers for all that it needs.
template <class T, class R, bool Summing>
__attribute__((noinline)) int64_t update_nearly_solid(const Run<T>& run, int64_t b) {
  const Stretches<T, R, 3, false> ways(run);
  const Lines& lines = *run.lines;
  const T* const shares = static_cast<const T*>(lines.shares);
  const Course *const first = lines.courses + run.a * lines.count_b, *const end = first + run.b1;
  const Course* course = first + b;
  int64_t start = lines.start(run.a, b);
  const auto with = [&](auto is_kept, auto is_clipped) VW_LAMBDA {
    const T* kept = shares + is_kept * course->first_share;
    // Calls work(whether to sum, the cells left out, from, to) for the stretch from a cut on.
    const auto stretch = [&](const uint16_t* cut, auto work) VW_LAMBDA {
      const int64_t from = cut[0] & -GROUP, to = cut[1] & -GROUP;
      const int64_t low = is_clipped ? std::clamp(run.x0, from, to) : from;
      const int64_t high = is_clipped ? std::min(run.x1, to) : to;
      if (Summing && cut[0] & Course::WANTED)
        work(std::bool_constant<Summing>(), low - from, start + low, start + high);
      else work(std::false_type(), low - from, start + low, start + high);
      return to - from;
    };
    const auto lone = [&](auto sums, int64_t past, int64_t from, int64_t to) VW_LAMBDA {
      ways.template lone<sums, is_kept>(from, to, kept + is_kept * 6 * past);
    };
    const auto plain = [&](auto sums, int64_t, int64_t from, int64_t to) VW_LAMBDA {
      ways.template plain<sums>(from, to);
    };
    const uint16_t* cut = course->cuts;
    kept += is_kept * 6 * stretch(cut, lone);
    do {
      stretch(++cut, plain);
      kept += is_kept * 6 * stretch(++cut, lone);
    } while (!(cut[1] & Course::LAST));
  };
  const bool is_whole = run.x0 <= 0 && run.x1 >= lines.width;
  for (; course < end; ++course, start += ways.stride_y)
    if (__builtin_expect(course->first_share >= 0, true)) {
      if (is_whole) with(std::true_type(), std::false_type());
      else with(std::true_type(), std::true_type());
    } else if (course->first_share == Course::NOT_KEPT) with(std::false_type(), std::true_type());
    else break;
  return course - first;
}

// The same for lines that are FOLLOWING from end to end, in a run that leaves out no x.
template <class T, class R, bool Affine, bool Summing>
__attribute__((noinline)) int64_t update_following(const Run<T>& run, int64_t b) {
  const Stretches<T, R, 3, Affine> ways(run);
  const Lines& lines = *run.lines;
  const Course *const first = lines.courses + run.a * lines.count_b, *const end = first + run.b1;
  const Course* course = first + b;
  T *const for_y = run.scratch, *for_z = run.handed + (b - run.b0) * ways.stride_y;
  int64_t start = lines.start(run.a, b);
  for (; course < end && course->first_share == Course::FOLLOWS;
       ++course, start += ways.stride_y, for_z += ways.stride_y) {
    const int64_t from = start + (course->cuts[0] & -GROUP), to = start + course->cuts[1];
    const Segment line = {start, from, from, to};
    if (Summing && course->cuts[0] & Course::WANTED)
      ways.template rough<Summing, true>(line, from, to, for_y, for_z);
    else ways.template rough<false, true>(line, from, to, for_y, for_z);
  }
  return course - first;
}

// With Summing, the sum grows in the groups where it is wanted.
template <class T, class R, int D, bool Affine, bool Summing>
void update(const Run<T>& shared) {
  const Run<T> run = shared;  // copies, which no store to a field can be suspected of changing
  const Lines lines = *run.lines;
  const Stretches<T, R, D, Affine> ways(run);
  const bool may_follow = run.follows && run.x0 <= 0 && run.x1 >= lines.width;
  for (int64_t b = run.b0; b < run.b1;) {
    if constexpr (D == 3) {
      const int32_t mark = lines.courses[run.a * lines.count_b + b].first_share;
      if (mark == Course::FOLLOWS && may_follow && b > run.b0) {
        b = update_following<T, R, Affine, Summing>(shared, b);
        continue;
      }
      if constexpr (!Affine)
        if (mark >= Course::NOT_KEPT) {
          b = update_nearly_solid<T, R, Summing>(shared, b);
          continue;
        }
    }
    const Segment line = segment_of(run, lines, b);
    T* const for_z = run.handed + (b - run.b0) * lines.stride_b;
    const auto piece = [&](auto sums, int64_t begin, int64_t end) VW_LAMBDA {
      for_stretches(begin, end, lines.kinds, [&](int kind, int64_t from, int64_t to) VW_LAMBDA {
        if (kind == PLAIN && !Affine) ways.template plain<sums>(from, to);
        else if constexpr (D < 3) ways.template rough<sums>(from, to);
        else if (kind == FOLLOWING && run.follows && b > run.b0)
          ways.template rough<sums, true>(line, from, to, run.scratch, for_z);
        else ways.template rough<sums, false>(line, from, to, run.scratch, for_z);
      });
    };
    if constexpr (!Summing) piece(std::false_type(), line.from, line.to);
    else
      for_wanted(line, lines, [&](bool is_wanted, int64_t from, int64_t to) VW_LAMBDA {
        if (is_wanted) piece(std::true_type(), from, to);
        else piece(std::false_type(), from, to);
      });
    ++b;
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
