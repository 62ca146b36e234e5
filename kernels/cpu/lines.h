// The boundary between the time loop and the vectorised code, which is built once per
// instruction set.
#pragma once

#include <cstdint>

#include "../inline.h"

namespace voidwave {

constexpr int64_t GROUP = 16;  // cells in the widest vector; rows start on a multiple of this
constexpr int64_t SCRATCH_ROWS = 4;

// The grid as a table of lines along x. Line (a, b) is row b of plane a in 3D, and piece b
// of row a in 1D and 2D, so that one tiling serves every dimension.
struct Lines {
  int64_t count_a, count_b;
  int64_t origin, stride_a, stride_b;  // x = 0 of line (a, b), in the padded array
  int64_t stride_y, stride_z;
  const int64_t* spans;  // [a][b]: the first x to update, and one past the last
  int64_t size;          // of a padded array; the components of a field follow one another
  // [group]: how many groups from this one on have gamma 1 in and all round them; or, negative,
  // how many have not
  const int8_t* plain;

  int64_t start(int64_t a, int64_t b) const { return origin + a * stride_a + b * stride_b; }
};

// One pass over the lines b0 to b1 of one a, between x0 and x1.
template <class T>
struct Run {
  const Lines* lines;
  const T* terms;  // the members of the equation's struct
  const void* resistance;
  const T* u;
  T* other;  // the previous level, overwritten with the next
  T* sum;
  T weight;
  int64_t a, b0, b1, x0, x1;
  T* scratch;  // the thread's own: SCRATCH_ROWS rows, each a group longer than the grid's
};

struct Variant {
  int dimensions;
  bool affine;
  bool compact;  // the resistance is kept as the upper 16 bits of a float
};

template <class T>
using LineKernel = void (*)(const Run<T>&);

template <class T>
struct Kernels {
  LineKernel<T> step;
  // Adds K(u, u) in a pass of its own, for an equation that needs both levels of the neighbours.
  // Without it, the step does the summing.
  LineKernel<T> sum = nullptr;
};

#define VW_DECLARE_INSTRUCTION_SET(name)       \
  namespace name {                             \
  template <class T>                           \
  Kernels<T> scalar_kernels(Variant variant);  \
  template <class T>                           \
  Kernels<T> elastic_kernels(Variant variant); \
  }
VW_DECLARE_INSTRUCTION_SET(baseline)
VW_DECLARE_INSTRUCTION_SET(avx2)
VW_DECLARE_INSTRUCTION_SET(avx512)

}  // namespace voidwave
