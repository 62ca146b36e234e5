// The boundary between the time loop and the vectorised code, which is built once per
// instruction set.
#pragma once

#include <cstdint>

#include "../cell.h"

namespace voidwave {

// The grid as a table of lines along x. Line (a, b) is row b of plane a in 3D, and piece b
// of row a in 1D and 2D, so that one tiling serves every dimension.
struct Lines {
  int64_t count_a, count_b;
  int64_t origin, stride_a, stride_b;  // x = 0 of line (a, b), in the padded array
  int64_t stride_y, stride_z;
  const int64_t* spans;  // [a][b]: the first x to update, and one past the last

  int64_t start(int64_t a, int64_t b) const { return origin + a * stride_a + b * stride_b; }
};

// One time step on lines b0 to b1 of one a, between x0 and x1.
template <class T>
struct Run {
  const Lines* lines;
  Equation<T> equation;
  const void* resistance;
  const T* u;
  T* other;  // the previous level, overwritten with the next
  T* sum;
  T weight;
  int64_t a, b0, b1, x0, x1;
};

struct Variant {
  int dimensions;
  bool affine;
  bool compact;  // the resistance is kept as the upper 16 bits of a float
};

template <class T>
using LineKernel = void (*)(const Run<T>&);

#define VW_DECLARE_INSTRUCTION_SET(name) \
  namespace name {                       \
  template <class T>                     \
  LineKernel<T> kernel(Variant variant); \
  }
VW_DECLARE_INSTRUCTION_SET(baseline)
VW_DECLARE_INSTRUCTION_SET(avx2)
VW_DECLARE_INSTRUCTION_SET(avx512)

}  // namespace voidwave
