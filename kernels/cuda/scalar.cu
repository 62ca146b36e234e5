// The scalar equation's step. It follows scalar.h and sweep.cu.

using voidwave::scalar::advance;

VW_INLINE Real resistance_at(const Real* resistance, Index cell) { return resistance[cell]; }
VW_INLINE float resistance_at(const Half* resistance, Index cell) {
  return __uint_as_float((unsigned int)resistance[cell] << 16);
}

// One step of every cell. A thread keeps its column in registers.
extern "C" __global__ void __launch_bounds__(THREADS)
    stencil(const Stored* __restrict__ resistance, const Real* __restrict__ u,
            Real* __restrict__ other, Real* __restrict__ sum, const Real* weights,
            const Index* reach, const Index* clock, Index offset, Index count_a, Index count_b,
            Index count_x, Index origin, Index stride_a, Index stride_b, Index march, Real wall,
            Real courant, Real mass_offset, Real mass_slope, Real strain, Real kinetic,
            const unsigned char* __restrict__ wanted, Index groups) {
  const voidwave::scalar::Equation<Real> equation = {courant, mass_offset, mass_slope, strain,
                                                     kinetic};
  const Index step = *clock + offset;
  const Index* box = reach + 6 * step;
  const Real weight = weights[step];
  for_columns(box, count_a, count_b, count_x, origin, stride_a, stride_b, march,
              [&](Index cell, int count) {
    voidwave::scalar::Star<D, Real> star;
    star.u = u[cell];
    star.r = resistance_at(resistance, cell);
    if (D > 1) {
      star.u_beside[D - 1] = u[cell - stride_a];
      star.r_beside[D - 1] = resistance_at(resistance, cell - stride_a);
    }
    for (int left = count; left > 0; --left, cell += stride_a) {
      if (D > 1) {
        star.u_beside[2 * D - 1] = u[cell + stride_a];
        star.r_beside[2 * D - 1] = resistance_at(resistance, cell + stride_a);
      }
      if (star.r < wall) {
        // Asked for before the divisions, so that a cell waits for memory once.
        const bool sums = VW_SUMMING && weight != 0 && is_wanted(wanted, groups, cell);
        const Real previous = other[cell];
        Real total = sums ? sum[cell] : 0;
#pragma unroll
        for (int axis = 0; axis < (D == 3 ? 2 : 1); ++axis) {
          const Index stride = axis == 0 ? 1 : stride_b;
          star.u_beside[axis] = u[cell - stride];
          star.r_beside[axis] = resistance_at(resistance, cell - stride);
          star.u_beside[D + axis] = u[cell + stride];
          star.r_beside[D + axis] = resistance_at(resistance, cell + stride);
        }
        if (sums) {
          other[cell] = advance<VW_AFFINE, true>(equation, star, previous, weight, total);
          sum[cell] = total;
        } else {
          other[cell] = advance<VW_AFFINE, false>(equation, star, previous, weight, total);
        }
      }
      star.u_beside[D - 1] = star.u;
      star.r_beside[D - 1] = star.r;
      star.u = star.u_beside[2 * D - 1];
      star.r = star.r_beside[2 * D - 1];
    }
  });
}
