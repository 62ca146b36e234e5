// The boundary between the time loop and the vectorised code, which is built once per
// instruction set.
#pragma once

#include <cstdint>

#include "../inline.h"

namespace voidwave {

constexpr int64_t WIDEST = 16;  // cells in the widest vector; rows start on a multiple of this
constexpr int64_t SCRATCH_ROWS = 2, HANDED_ROWS = 3;

// Lines are worked through in groups of cells, of one vector or a few.
constexpr int64_t group_cells(int64_t vector_bytes) { return vector_bytes > 32 ? 16 : 8; }

// Hides where a value came from. The compiler otherwise prepares for long loops: it vectorises a
// sum of four terms, and keeps an address for each row that is read, in more registers than exist.
template <class Value>
static VW_INLINE Value opaque(Value value) {
  asm("" : "+r"(value));
  return value;
}

enum Kind : uint8_t {
  PLAIN,      // gamma is 1 in the group and around it
  ROUGH,      // anything else
  FOLLOWING,  // ROUGH, as are the groups before it along a and b, which a sweep of 3D updates too
  LONE,       // rough in a nearly solid line, where fluxes are neither taken nor handed on
};
constexpr int KIND_BITS = 2, LONGEST_STRETCH = 255 >> KIND_BITS;

// How a line of the scalar equation runs in 3D, if it is of one of the two commonest sorts. A
// nearly solid one has stretches that are LONE and PLAIN in turn, and LONE at both ends. The other
// sort is one stretch that is FOLLOWING.
struct Course {
  static constexpr int CUTS = 14, WANTED = 1, LAST = 2, LONGEST = (1 << 16) - WIDEST;
  static constexpr int32_t NOT_KEPT = -1, FOLLOWS = -2, NONE = -3;
  // The x at which each stretch begins, plus WANTED if any of its sum is; and then the end, plus
  // LAST in a nearly solid line.
  uint16_t cuts[CUTS];
  int32_t first_share;  // where a nearly solid line's shares begin, or one of the three above
};

// The grid as a table of lines along x. Line (a, b) is row b of plane a in 3D, and piece b
// of row a in 1D and 2D, so that one tiling serves every dimension.
struct Lines {
  int64_t count_a, count_b;
  int64_t width;                       // the cells in a row
  int64_t origin, stride_a, stride_b;  // x = 0 of line (a, b), in the padded array
  int64_t stride_y, stride_z;
  const int64_t* spans;  // [a][b]: the first x to update, and one past the last
  int64_t size;          // of a padded array; the components of a field follow one another
  // [group]: its Kind; and in the upper bits, how many groups from this one on are of that kind
  const uint8_t* kinds;
  // The same for whether a group's sum is wanted, in place of the Kind. If null, every group's is.
  const uint8_t* wanted;
  // [LONE group][face][cell]: what `advance_shared` needs. Lines that are alike have one copy.
  const void* shares;
  const Course* courses;  // [a][b]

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
  T* scratch;  // the thread's own: SCRATCH_ROWS rows, each WIDEST cells longer than the grid's
  // In 3D, such a row for each component and for the lines b0 to b1, inclusive. If this pass
  // `follows` one over the same lines of a - 1, it finds them as that one has left them.
  T* handed;
  bool follows;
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
