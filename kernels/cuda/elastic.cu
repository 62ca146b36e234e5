// The elastic equation's step and sum. They follow elastic.h and sweep.cu.
//
// A thread keeps the values around its column in registers, and hands the stresses on a cell's
// upper face on to the next cell. So no stress is stored, and no thread waits for another.

using voidwave::elastic::edge;
using voidwave::elastic::normal_stress;

// Three planes of 3 x 3 values around a cell, of each component and of the resistance. The compiler
// drops those that nothing reads.
struct Window {
  typedef Real V;
  typedef voidwave::elastic::Offset Offset;
  static constexpr bool plain = false;
  const Real *now, *then, *resistance;  // at the cell
  Index component, stride_a, stride_b;
  Real values[D + 1][3][3][3];

  VW_INLINE static constexpr Offset stride(int a) { return {a == 0, a == 1 && D == 3, a == D - 1}; }
  VW_INLINE V u(int a, Offset by) const { return values[a][by.z + 1][by.y + 1][by.x + 1]; }
  VW_INLINE V r(Offset by) const { return u(D, by); }
  VW_INLINE V other(int a, Offset by) const {
    return then[a * component + by.z * stride_a + by.y * stride_b + by.x];
  }
  VW_INLINE V quotient(V above, V below) const { return above * (1 / below); }

  // Fills the window around the cell below, as far as the first `advance` keeps it.
  VW_INLINE void begin() {
    take(-1);
    take(0);
    move(-1);
  }
  VW_INLINE void advance() {
    move(1);
    take(1);
  }

 private:
  VW_INLINE void move(int planes) {
    now += planes * stride_a, then += planes * stride_a, resistance += planes * stride_a;
  }
  VW_INLINE void take(int plane) {
    VW_UNROLL
    for (int i = 0; i < 9 * (D + 1); ++i) {
      const int a = i / 9, y = i / 3 % 3, x = i % 3;
      if (D < 3 && y != 1) continue;
      const Real* cell = a == D ? resistance : now + a * component;
      values[a][0][y][x] = values[a][1][y][x];
      values[a][1][y][x] = values[a][2][y][x];
      values[a][2][y][x] = cell[plane * stride_a + (y - 1) * stride_b + (x - 1)];
    }
  }
};

extern "C" __global__ void __launch_bounds__(THREADS)
    stencil(const Real* __restrict__ resistance, const Real* __restrict__ u,
            Real* __restrict__ other, Real*, const Real*, const Index* reach, const Index* clock,
            Index offset, Index count_a, Index count_b, Index count_x, Index size, Index origin,
            Index stride_a, Index stride_b, Index march, Real lame, Real shear, Real wall) {
  const voidwave::elastic::Equation<Real> equation = {lame, shear, wall};
  for_columns(reach + 6 * (*clock + offset), count_a, count_b, count_x, origin, stride_a, stride_b,
              march, [&](Index cell, int count) {
    Window at = {u + cell, other + cell, resistance + cell, size, stride_a, stride_b};
    at.begin();
    // On the lower face: the normal stress from below, and the shear on its edges with each axis.
    Real lower[D] = {normal_stress<D>(equation, at, 0, {})};
    VW_UNROLL
    for (int b = 1; b < D; ++b) lower[b] = edge(at, 0, b, at.stride(0));
    for (; count > 0; --count, cell += stride_a) {
      at.advance();
      Real upper[D] = {normal_stress<D>(equation, at, 0, {})}, edges = 0, next[D];
      VW_UNROLL
      for (int b = 1; b < D; ++b) {
        upper[b] = edge(at, 0, b, at.stride(0));
        edges += edge(at, 0, b, at.stride(b)) - lower[b];
        Real own = upper[b] - lower[b];
        if (D == 3) own += edge(at, 1, D - 1, at.stride(D - b)) - edge(at, 1, D - 1, {});
        next[b] = moved(equation, at, b, normal_stress<D>(equation, at, b, {}),
                        normal_stress<D>(equation, at, b, -at.stride(b)), own);
      }
      next[0] = moved(equation, at, 0, upper[0], lower[0], edges);
      VW_UNROLL
      for (int a = 0; a < D; ++a) other[cell + a * size] = next[a], lower[a] = upper[a];
    }
  });
}

// Runs before the step, while both levels stand still. The strain is that of the later level.
extern "C" __global__ void __launch_bounds__(THREADS)
    add_sensitivity(const Real* __restrict__ resistance, const Real* __restrict__ u,
                    const Real* __restrict__ other, Real* __restrict__ sum, const Real* weights,
                    const Index*, const Index* clock, Index offset, Index count_a, Index count_b,
                    Index count_x, Index size, Index origin, Index stride_a, Index stride_b,
                    Index march, Real lame, Real shear, Real wall, const Index* summed,
                    Index backwards, const unsigned char* __restrict__ wanted, Index groups) {
  const voidwave::elastic::Equation<Real> equation = {lame, shear, wall};
  const Index step = *clock + offset;
  const Real weight = weights[step];
  const Real *later = backwards ? other : u, *earlier = backwards ? u : other;
  if (weight == 0) return;
  for_columns(summed + 6 * step, count_a, count_b, count_x, origin, stride_a, stride_b, march,
              [&](Index cell, int count) {
    for (const Index end = cell + count * stride_a; cell < end; cell += stride_a) {
      if (!is_wanted(wanted, groups, cell)) continue;
      Window at = {later + cell, earlier + cell, resistance + cell, size, stride_a, stride_b};
      for (at.begin(); cell < end && is_wanted(wanted, groups, cell); cell += stride_a) {
        at.advance();
        using voidwave::elastic::rim, voidwave::elastic::sensitivity;
        sum[cell] +=
            weight * sensitivity<D>(equation, at, rim<D>(at, {}) + rim<D>(at, at.stride(D - 1)));
      }
    }
  });
}
