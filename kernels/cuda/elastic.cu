// The elastic equation's step and sum. They follow elastic.h and sweep.cu.
//
// A thread takes one cell and forms the stresses around it again, which its neighbours' reads
// have left in the cache. So no stress is stored, and no thread waits for another.

struct Around {
  typedef Real V;
  typedef Index Offset;
  static constexpr bool plain = false;
  const Real *now, *then, *resistance;  // at the cell
  Index component, stride_a, stride_b;

  VW_INLINE Index stride(int a) const { return a == D - 1 ? 1 : a == 0 ? stride_a : stride_b; }
  VW_INLINE V u(int a, Index offset) const { return now[a * component + offset]; }
  VW_INLINE V other(int a, Index offset) const { return then[a * component + offset]; }
  VW_INLINE V r(Index offset) const { return resistance[offset]; }
  VW_INLINE V inverse(V value) const { return 1 / value; }
};

// Returns where the cell lies that is number `item` of the grid, or -1 if it is not in the box.
VW_INLINE Index cell_within(const Index* box, Index item, Index count_b, Index count_x,
                            Index origin, Index stride_a, Index stride_b) {
  const Index line = item / count_x, x = item - line * count_x;
  const Index a = line / count_b, b = line - a * count_b;
  if (a < box[0] || a >= box[1] || x < box[4] || x >= box[5]) return -1;
  if (D == 3 && (b < box[2] || b >= box[3])) return -1;
  return origin + a * stride_a + b * stride_b + x;
}

extern "C" __global__ void __launch_bounds__(THREADS)
    stencil(const Real* __restrict__ resistance, const Real* __restrict__ u,
            Real* __restrict__ other, Real*, const Real*, const Index* reach, const Index* clock,
            Index offset, Index count_a, Index count_b, Index count_x, Index size, Index origin,
            Index stride_a, Index stride_b, Real lame, Real shear, Real wall) {
  const voidwave::elastic::Equation<Real> equation = {lame, shear, wall};
  const Index* box = reach + 6 * (*clock + offset);
  for (Index item = first_item(); item < count_a * count_b * count_x; item += item_stride()) {
    const Index cell = cell_within(box, item, count_b, count_x, origin, stride_a, stride_b);
    if (cell < 0) continue;
    const Around at = {u + cell, other + cell, resistance + cell, size, stride_a, stride_b};
    Real next[D];
    VW_UNROLL
    for (int a = 0; a < D; ++a) next[a] = voidwave::elastic::advance<D>(equation, at, a);
    VW_UNROLL
    for (int a = 0; a < D; ++a) other[cell + a * size] = next[a];
  }
}

// Runs before the step, while both levels stand still. The strain is that of the later level.
extern "C" __global__ void __launch_bounds__(THREADS)
    add_sensitivity(const Real* __restrict__ resistance, const Real* __restrict__ u,
                    const Real* __restrict__ other, Real* __restrict__ sum, const Real* weights,
                    const Index*, const Index* clock, Index offset, Index count_a, Index count_b,
                    Index count_x, Index size, Index origin, Index stride_a, Index stride_b,
                    Real lame, Real shear, Real wall, const Index* summed, Index backwards) {
  const voidwave::elastic::Equation<Real> equation = {lame, shear, wall};
  const Index step = *clock + offset, *box = summed + 6 * step;
  const Real weight = weights[step], *later = backwards ? other : u, *earlier = backwards ? u : other;
  if (weight == 0) return;
  for (Index item = first_item(); item < count_a * count_b * count_x; item += item_stride()) {
    const Index cell = cell_within(box, item, count_b, count_x, origin, stride_a, stride_b);
    if (cell < 0) continue;
    const Around at = {later + cell, earlier + cell, resistance + cell, size, stride_a, stride_b};
    sum[cell] += weight * voidwave::elastic::sensitivity<D>(equation, at);
  }
}
