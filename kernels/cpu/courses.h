// Works out the courses and the shares of lines.h, once the groups are sorted into kinds.
#pragma once

#include <algorithm>
#include <cstring>
#include <vector>

#include "../scalar.h"
#include "lines.h"

namespace voidwave {

inline float widened(uint16_t upper_half) {
  const uint32_t bits = uint32_t(upper_half) << 16;
  float value;
  std::memcpy(&value, &bits, sizeof value);
  return value;
}
template <class T>
T widened(T value) {
  return value;
}

// Shares are kept as far as there is `room`. The sweep forms the same numbers for the other lines,
// so results do not depend on that.
template <int64_t Group, class R, class T>
struct Charter {
  scalar::Equation<T> equation;
  const R* resistance;
  const Lines& lines;
  Course* courses;
  T* shares;
  int64_t room, used = 0;
  std::vector<T> own = {};  // the shares of one line

  void chart() {
    for (int64_t a = 0, line = 0; a < lines.count_a; ++a)
      for (int64_t b = 0; b < lines.count_b; ++b, ++line) {
        Course& course = courses[line];
        const int64_t start = lines.start(a, b), *span = lines.spans + 2 * line;
        const int64_t from = start + (span[0] & -Group);
        const int64_t to = start + ((span[1] + Group - 1) & -Group);
        const int64_t before = a ? courses[line - lines.count_b].first_share : Course::NONE;
        own.clear();
        if (span[1] >= Course::LONGEST || from >= to) course.first_share = Course::NONE;
        else if (stretch(FOLLOWING, start, from, to, course.cuts) == to)
          course.first_share = Course::FOLLOWS;
        else if (is_nearly_solid(start, from, to, course.cuts)) course.first_share = kept(before);
        else course.first_share = Course::NONE;
      }
  }

 private:
  // Sets the two cuts around the groups of a kind from `cell` on, and returns where they end.
  int64_t stretch(Kind kind, int64_t start, int64_t cell, int64_t to, uint16_t* cuts) {
    cuts[0] = cell - start;
    for (; cell < to && lines.kinds[cell / Group] % (1 << KIND_BITS) == kind; cell += Group) {
      if (!lines.wanted || lines.wanted[cell / Group] & 1) cuts[0] |= Course::WANTED;
      if (kind == LONE) add_shares(resistance + cell);
    }
    cuts[1] = cell - start;
    return cell;
  }

  bool is_nearly_solid(int64_t start, int64_t cell, int64_t to, uint16_t* cuts) {
    cell = stretch(LONE, start, cell, to, cuts);
    for (int index = 1; index + 2 < Course::CUTS; index += 2) {
      cell = stretch(PLAIN, start, cell, to, cuts + index);
      cell = stretch(LONE, start, cell, to, cuts + index + 1);
      if (cell == to) return cuts[index + 2] |= Course::LAST;
    }
    return false;
  }

  void add_shares(const R* group) {
    const int64_t y = lines.stride_y, z = lines.stride_z, faces[6] = {-1, -y, -z, 1, y, z};
    T found[6][Group];
    for (int face = 0; face < 6; ++face)
      for (int64_t cell = 0; cell < Group; ++cell)
        found[face][cell] =
            scalar::share(equation, widened(group[cell]), widened(group[cell + faces[face]]));
    for (const auto& face : found) own.insert(own.end(), face, face + Group);
  }

  // In a part of constant section, most lines are like that of the plane `before`.
  int32_t kept(int64_t before) {
    const int64_t count = own.size();
    if (before >= 0 && before + count <= used &&
        std::equal(own.begin(), own.end(), shares + before))
      return before;
    if (used + count > room) return Course::NOT_KEPT;
    std::copy(own.begin(), own.end(), shares + used);
    return (used += count) - count;
  }
};

}  // namespace voidwave
