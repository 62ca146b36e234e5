// What the CUDA sweeps of all equations share. voidwave/solver/backends/cuda_kernels.py puts the
// headers before this text and the equation's own kernels after it. It defines VW_REAL, VW_STORED
// (the resistance's type), VW_DIMENSIONS, VW_AFFINE, and VW_SUMMING (whether the step sums).
//
// A step's number is `*clock + offset`. The clock lives on the device, so that one captured
// graph of steps can be replayed for all of them.

typedef unsigned short Half;  // the upper 16 bits of a float
typedef VW_REAL Real;
typedef VW_STORED Stored;
typedef long long Index;

constexpr int D = VW_DIMENSIONS;
constexpr int THREADS = 256;

VW_INLINE Index first_item() { return (Index)blockIdx.x * blockDim.x + threadIdx.x; }
VW_INLINE Index item_stride() { return (Index)gridDim.x * blockDim.x; }

// Whether a cell's sum is wanted. Without a table of `groups`, every cell's is.
VW_INLINE bool is_wanted(const unsigned char* wanted, Index groups, Index cell) {
  constexpr int GROUP_BITS = 3;  // voidwave/solver/layout.py has the same group
  return groups == 0 || wanted[cell >> GROUP_BITS];
}

constexpr int TILE_X = D == 3 ? 32 : THREADS;
constexpr int TILE_B = THREADS / TILE_X;

// Threads lie along x, and each marches along the first axis (a) through up to `march` cells. In 3D
// b is y; otherwise count_b is 1. Calls work(cell, count) for each of this thread's columns.
template <class Work>
VW_INLINE void for_columns(const Index* box, Index count_a, Index count_b, Index count_x,
                           Index origin, Index stride_a, Index stride_b, Index march, Work work) {
  const Index tiles_x = (count_x + TILE_X - 1) / TILE_X, tiles_b = (count_b + TILE_B - 1) / TILE_B;
  const Index tiles = tiles_x * tiles_b * ((count_a + march - 1) / march);
  for (Index tile = blockIdx.x; tile < tiles; tile += gridDim.x) {
    const Index x = tile % tiles_x * TILE_X + threadIdx.x % TILE_X;
    const Index b = tile / tiles_x % tiles_b * TILE_B + threadIdx.x / TILE_X;
    Index a0 = tile / (tiles_x * tiles_b) * march, a1 = a0 + march;
    if (a0 < box[0]) a0 = box[0];
    if (a1 > box[1]) a1 = box[1];
    if (a0 >= a1 || x >= count_x || x < box[4] || x >= box[5]) continue;
    if (D == 3 && (b < box[2] || b >= box[3])) continue;
    work(origin + a0 * stride_a + b * stride_b + x, (int)(a1 - a0));
  }
}

// Lifts one cell's next level, if the stencil has just updated that cell.
VW_INLINE void push(const Real* u, Real* next, Real* sum, const Index* box, Index cell, Index size,
                    Index origin, Index stride_a, Index stride_b, Real weight, Real kinetic,
                    Real amount) {
  const Index a = (cell % size - origin) / stride_a, within = (cell % size - origin) % stride_a;
  const Index b = D == 3 ? within / stride_b : 0, x = within - b * stride_b;
  if (a < box[0] || a >= box[1] || x < box[4] || x >= box[5]) return;
  if (D == 3 && (b < box[2] || b >= box[3])) return;
  const voidwave::scalar::Equation<Real> equation = {0, 0, 0, 0, kinetic};
  if (VW_SUMMING && weight != 0)
    sum[cell] +=
        weight * voidwave::scalar::source_correction(equation, u[cell], next[cell], amount);
  next[cell] += amount;
}

// Sources and sensors. A thread gathers for one driven cell or one sensor, in a fixed order, so
// nothing races and every run gives the same bits.
extern "C" __global__ void transducers(
    const Real* u, Real* next, Real* sum, const Real* weights, const Index* reach,
    const Index* clock, Index offset, Index size, Index origin, Index stride_a, Index stride_b,
    Real kinetic, const Index* driven, const Index* drive_starts, const Index* drive_columns,
    const Real* drive_values, const Real* signals, Index driven_count, Index channels,
    const Index* tapped, const Index* reading_starts, const Index* reading_columns,
    const Real* reading_values, Real* traces, Index sensors) {
  const Index step = *clock + offset;
  for (Index row = first_item(); row < driven_count; row += item_stride()) {
    Real amount = 0;
    for (Index i = drive_starts[row]; i < drive_starts[row + 1]; ++i)
      amount += drive_values[i] * signals[step * channels + drive_columns[i]];
    push(u, next, sum, reach + 6 * step, driven[row], size, origin, stride_a, stride_b,
         weights[step], kinetic, amount);
  }
  for (Index row = first_item(); row < sensors; row += item_stride()) {
    Real signal = 0;
    for (Index i = reading_starts[row]; i < reading_starts[row + 1]; ++i)
      signal += reading_values[i] * u[tapped[reading_columns[i]]];
    traces[step * sensors + row] = signal;
  }
}

// A launch of its own, since a target's cell may also be a driven one.
extern "C" __global__ void target(const Real* u, Real* next, Real* sum, const Real* weights,
                                  const Index* reach, const Index* clock, Index offset, Index size,
                                  Index origin, Index stride_a, Index stride_b, Real kinetic,
                                  const Index* cells, const Real* feedback, double* energy,
                                  Index count) {
  const Index step = *clock + offset;
  for (Index i = first_item(); i < count; i += item_stride()) {
    const Real value = u[cells[i]];
    energy[i] += (double)value * value;
    if (feedback[i] != 0)
      push(u, next, sum, reach + 6 * step, cells[i], size, origin, stride_a, stride_b,
           weights[step], kinetic, feedback[i] * value);
  }
}

extern "C" __global__ void tick(Index* clock, Index steps) { *clock += steps; }
