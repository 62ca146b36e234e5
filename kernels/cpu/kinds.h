// Sorts the groups of cells into the kinds of lines.h. That depends on the medium alone.
#pragma once

#include <algorithm>
#include <vector>

#include "lines.h"

namespace voidwave {

constexpr int64_t SHORTEST_PLAIN = 32;  // cells

template <int64_t Group, class R>
struct Sorter {
  const R* resistance;
  R one;  // the resistance of plain solid
  const Lines& lines;
  uint8_t* kinds;
  const int64_t groups = lines.size / Group;
  const int64_t strides[2] = {lines.stride_y / Group, lines.stride_z / Group};

  void sort(int dimensions, bool scalar, int threads) const {
    plain_boxes(dimensions, threads);
    if (scalar && dimensions == 3) {
      for_lines(0, [&](int64_t start, const int64_t* span) {
        plain_ends(start, span);
        drop_islands(start, span);
      });
      for_lines(1, [&](int64_t start, const int64_t* span) { following(start, span); });
    }
    for (int64_t group = groups - 1, alike = 0, later = ROUGH; group >= 0; --group) {
      alike = kinds[group] == later ? std::min<int64_t>(alike + 1, LONGEST_STRETCH) : 1;
      later = kinds[group];
      kinds[group] |= alike << KIND_BITS;
    }
  }

  bool solid(int64_t from, int64_t to) const {
    int others = 0;
    for (int64_t cell = from; cell < to; ++cell) others += resistance[cell] != one;
    return others == 0;
  }

  void plain_boxes(int dimensions, int threads) const {
    kinds[0] = kinds[groups - 1] = ROUGH;
#pragma omp parallel for num_threads(threads) if (groups > 1 << 14)
    for (int64_t group = 1; group < groups - 1; ++group)
      kinds[group] = solid(group * Group - 1, (group + 1) * Group + 1) ? PLAIN : ROUGH;
    for (int axis = 0; axis < dimensions - 1; ++axis) {
      const std::vector<uint8_t> copy(kinds, kinds + groups);
      const uint8_t* was = copy.data();
      uint8_t* is = kinds;
      for (int64_t stride = strides[axis], at = stride, end = groups - stride; at < end; ++at)
        is[at] = std::max(was[at], std::max(was[at - stride], was[at + stride]));
    }
  }

  // Beyond a span there is only wall.
  void plain_ends(int64_t start, const int64_t* span) const {
    if (span[0] >= span[1]) return;
    const int64_t low = start + span[0], high = start + span[1];
    for (const int64_t group : {low / Group, (high - 1) / Group}) {
      const int64_t from = std::max(low, group * Group), to = std::min(high, (group + 1) * Group);
      bool plain = solid(std::max(low, from - 1), std::min(high, to + 1));
      for (const int64_t by : {-lines.stride_y, lines.stride_y, -lines.stride_z, lines.stride_z})
        plain = plain && solid(from + by, to + by);
      if (plain) kinds[group] = PLAIN;
    }
  }

  // A short plain stretch saves less than it costs to break the rough one around it.
  void drop_islands(int64_t start, const int64_t* span) const {
    uint8_t* const first = kinds + (start + span[0]) / Group;
    uint8_t* const end = kinds + (start + span[1] + Group - 1) / Group;
    for (uint8_t *from, *to = first; (from = std::find(to, end, PLAIN)) < end;) {
      to = std::find(from, end, ROUGH);
      if ((to - from) * Group < SHORTEST_PLAIN && to - from < end - first)
        std::fill(from, to, ROUGH);
    }
  }

  void following(int64_t start, const int64_t* span) const {
    const int64_t *before_b = span - 2, *before_a = span - 2 * lines.count_b;
    const int64_t first = (start + std::max(before_a[0], before_b[0])) / Group;
    const int64_t end = (start + std::min(before_a[1], before_b[1]) + Group - 1) / Group;
    uint8_t* is = kinds;
    for (int64_t at = first, along_b = strides[0], along_a = strides[1]; at < end; ++at)
      if ((is[at] != PLAIN) & (is[at - along_b] != PLAIN) & (is[at - along_a] != PLAIN))
        is[at] = FOLLOWING;
  }

  template <class Work>
  void for_lines(int64_t first, Work work) const {
    for (int64_t a = first; a < lines.count_a; ++a)
      for (int64_t b = first; b < lines.count_b; ++b)
        work(lines.start(a, b), lines.spans + 2 * (a * lines.count_b + b));
  }
};

}  // namespace voidwave
