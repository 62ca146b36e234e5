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
        own.clear();
        if (!cut(lines.start(a, b), lines.spans + 2 * line, courses[line].cuts))
          courses[line].first_share = Course::NONE;
        else courses[line].first_share = kept(a ? courses[line - lines.count_b].first_share : -1);
      }
  }

 private:
  // Returns whether the line is nearly solid.
  bool cut(int64_t start, const int64_t* span, uint16_t* cuts) {
    const int64_t end = start + ((span[1] + Group - 1) & -Group);
    const auto kind_at = [&](int64_t cell) { return lines.kinds[cell / Group] % (1 << KIND_BITS); };
    int64_t cell = start + (span[0] & -Group);
    for (int index = 0; span[1] < Course::LONGEST && index + 1 < Course::CUTS; ++index) {
      const Kind kind = index % 2 ? PLAIN : LONE;
      cuts[index] = cell - start;
      for (; cell < end && kind_at(cell) == kind; cell += Group) {
        if (!lines.wanted || lines.wanted[cell / Group] & 1) cuts[index] |= Course::WANTED;
        if (kind == LONE) add_shares(resistance + cell);
      }
      if (cell == end && kind == LONE && index > 0) {
        cuts[index + 1] = (end - start) | Course::LAST;
        return true;
      }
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
