// Sorts the groups of cells into the kinds of lines.h. That depends on the medium alone.
#pragma once

#include <algorithm>
#include <vector>

#include "lines.h"

namespace voidwave {

constexpr int64_t SHORTEST_PLAIN = 32;  // cells

// Adds to each entry how many from it on are alike.
inline void count_stretches(uint8_t* entries, int64_t count) {
  for (int64_t at = count - 1, alike = 0, later = 0; at >= 0; --at) {
    alike = entries[at] == later ? std::min<int64_t>(alike + 1, LONGEST_STRETCH) : 1;
    later = entries[at];
    entries[at] |= alike << KIND_BITS;
  }
}

template <int64_t Group, class R>
struct Sorter {
  const R* resistance;
  R one;  // the resistance of plain solid
  const Lines& lines;
  uint8_t* kinds;
  const int64_t groups = lines.size / Group;
  const int64_t strides[2] = {lines.stride_y / Group, lines.stride_z / Group};

  // Only the scalar equation in 3D `hands_on` fluxes, and has more kinds than PLAIN and ROUGH.
  void sort(int dimensions, bool hands_on, int threads) const {
    find_plain(dimensions, !hands_on, threads);
    if (hands_on) {
      for (int64_t a = 0; a < lines.count_a; ++a) sort_plane(a);
      for (int64_t a = 1; a < lines.count_a; ++a)
        for (int64_t b = 1; b < lines.count_b; ++b) following(a, b);
    }
    count_stretches(kinds, groups);
  }

  bool solid(int64_t from, int64_t to) const {
    int others = 0;
    for (int64_t cell = from; cell < to; ++cell) others += resistance[cell] != one;
    return others == 0;
  }

  void find_plain(int dimensions, bool with_diagonals, int threads) const {
    std::vector<uint8_t> before(groups, ROUGH);
    kinds[0] = kinds[groups - 1] = ROUGH;
#pragma omp parallel for num_threads(threads) if (groups > 1 << 14)
    for (int64_t group = 1; group < groups - 1; ++group) {
      const R* cell = resistance + group * Group;
      before[group] = solid(group * Group, (group + 1) * Group) ? PLAIN : ROUGH;
      kinds[group] = (cell[-1] == one) & (cell[Group] == one) ? before[group] : ROUGH;
    }
    for (int axis = 0; axis < dimensions - 1; ++axis) {
      if (with_diagonals) std::copy(kinds, kinds + groups, before.begin());
      const uint8_t* was = before.data();
      uint8_t* is = kinds;
      for (int64_t stride = strides[axis], at = stride, end = groups - stride; at < end; ++at)
        is[at] = std::max(is[at], std::max(was[at - stride], was[at + stride]));
    }
  }

  // A nearly solid line hands on no flux, which slows the rough ones beside it. So they are used
  // only in a plane that is mostly plain.
  void sort_plane(int64_t a) const {
    int64_t plain = 0, all = 0;
    for (int64_t b = 0; b < lines.count_b; ++b) {
      const auto [first, end] = groups_of(a, b);
      plain += std::count(first, end, PLAIN), all += end - first;
    }
    for (int64_t b = 0; b < lines.count_b; ++b) {
      const auto [first, end] = groups_of(a, b);
      if (2 * plain > all && has_course(first, end)) std::replace(first, end, ROUGH, LONE);
      else drop_islands(first, end);
    }
  }

  std::pair<uint8_t*, uint8_t*> groups_of(int64_t a, int64_t b) const {
    const int64_t start = lines.start(a, b), *span = lines.spans + 2 * (a * lines.count_b + b);
    return {kinds + (start + span[0]) / Group, kinds + (start + span[1] + Group - 1) / Group};
  }

  bool has_course(const uint8_t* first, const uint8_t* end) const {
    int64_t islands = 0;
    for (const uint8_t* group = first; group < end; ++group)
      islands += *group == PLAIN && (group == first || group[-1] != PLAIN);
    return islands > 0 && 2 * islands + 2 <= Course::CUTS && lines.width < Course::LONGEST;
  }

  // A short plain stretch saves less than it costs to break the rough one around it.
  static void drop_islands(uint8_t* first, uint8_t* end) {
    for (uint8_t *from, *to = first; (from = std::find(to, end, PLAIN)) < end;) {
      to = std::find(from, end, ROUGH);
      if ((to - from) * Group < SHORTEST_PLAIN) std::fill(from, to, ROUGH);
    }
  }

  void following(int64_t a, int64_t b) const {
    const int64_t start = lines.start(a, b), *span = lines.spans + 2 * (a * lines.count_b + b);
    const int64_t *before_b = span - 2, *before_a = span - 2 * lines.count_b;
    const int64_t first = (start + std::max({before_a[0], before_b[0], span[0]})) / Group;
    const int64_t end = (start + std::min({before_a[1], before_b[1], span[1]}) + Group - 1) / Group;
    const auto hands_on = [](uint8_t kind) { return (kind == ROUGH) | (kind == FOLLOWING); };
    uint8_t* is = kinds;
    for (int64_t at = first, along_b = strides[0], along_a = strides[1]; at < end; ++at)
      if (hands_on(is[at]) & hands_on(is[at - along_b]) & hands_on(is[at - along_a]))
        is[at] = FOLLOWING;
  }
};

}  // namespace voidwave
