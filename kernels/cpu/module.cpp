// Python's view of the CPU sweep. voidwave/solver/backends/cpu.py is its only caller.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/array.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include <chrono>

#include "courses.h"
#include "kinds.h"
#include "sweep.h"

namespace nb = nanobind;
using namespace voidwave;

namespace {

template <class T>
using Array = nb::ndarray<T, nb::c_contig, nb::device::cpu>;
using AnyArray = nb::ndarray<nb::c_contig, nb::device::cpu>;

// Never converts: a converted array would be a copy, and writes to it would be lost.
template <class T>
Array<T> array(nb::handle owner, const char* name) {
  return nb::cast<Array<T>>(owner.attr(name), false);
}

template <class T>
T value(nb::handle owner, const char* name) {
  return nb::cast<T>(owner.attr(name));
}

std::vector<std::string> instruction_sets() {
  std::vector<std::string> sets;
#ifdef VW_X86
  if (__builtin_cpu_supports("avx512f")) sets.push_back("avx512");
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) sets.push_back("avx2");
#endif
  sets.push_back("baseline");
  return sets;
}

template <class T>
Kernels<T> choose_kernels(const std::string& set, const std::string& equation, Variant variant) {
  const auto sets = instruction_sets();
  if (std::find(sets.begin(), sets.end(), set) == sets.end())
    throw nb::value_error("this processor lacks the instruction set");
#define VW_KERNELS(name) \
  (equation == "elastic" ? name::elastic_kernels<T> : name::scalar_kernels<T>)(variant)
#ifdef VW_X86
  if (set == "avx512") return VW_KERNELS(avx512);
  if (set == "avx2") return VW_KERNELS(avx2);
#endif
  return VW_KERNELS(baseline);
}

Lines read_lines(nb::handle layout, const int64_t* spans) {
  const auto counts = value<std::array<int64_t, 2>>(layout, "line_counts");
  const auto strides = value<std::array<int64_t, 4>>(layout, "line_strides");
  Lines lines = {};
  lines.count_a = counts[0], lines.count_b = counts[1];
  lines.width = value<std::vector<int64_t>>(layout, "shape").back();
  lines.origin = value<int64_t>(layout, "origin"), lines.size = value<int64_t>(layout, "size");
  lines.stride_a = strides[0], lines.stride_b = strides[1];
  lines.stride_y = strides[2], lines.stride_z = strides[3];
  lines.spans = spans;
  return lines;
}

Course* courses_of(nb::handle shortcuts) {
  return reinterpret_cast<Course*>(array<int32_t>(shortcuts, "courses").data());
}

Lines read_lines(nb::handle layout, nb::handle shortcuts) {
  Lines lines = read_lines(layout, array<const int64_t>(shortcuts, "spans").data());
  const auto wanted = array<const uint8_t>(shortcuts, "wanted");
  lines.kinds = array<const uint8_t>(shortcuts, "kinds").data();
  lines.wanted = wanted.size() ? wanted.data() : nullptr;
  lines.shares = nb::cast<AnyArray>(shortcuts.attr("shares"), false).data();
  lines.courses = courses_of(shortcuts);
  return lines;
}

template <class T>
Weights<T> read_weights(nb::handle owner) {
  return {array<const int64_t>(owner, "starts").data(),
          array<const int64_t>(owner, "columns").data(), array<const T>(owner, "values").data()};
}

template <class T>
void sweep(nb::handle state, nb::handle task, const std::string& set, int threads) {
  const nb::object layout = state.attr("layout"), equation = state.attr("equation");
  const auto resistance = nb::cast<AnyArray>(state.attr("resistance"), false);
  const auto signals = array<const T>(task, "signals");
  const auto traces = array<T>(task, "traces");

  Sweep<T> job;
  job.lines = read_lines(layout, state.attr("shortcuts"));
  job.components = value<int>(equation, "components");
  job.line_bytes = value<int64_t>(layout, "line_length") * sizeof(T) * job.components;
  job.kernels = choose_kernels<T>(set, value<std::string>(equation, "name"),
                                  {value<int>(layout, "dimensions"),
                                   value<bool>(equation, "affine"), resistance.itemsize() == 2});
  job.terms = value<std::vector<T>>(equation, "terms");
  job.backwards = value<bool>(task, "backwards");
  job.resistance = resistance.data();
  job.levels[0] = array<T>(state, "current").data();
  job.levels[1] = array<T>(state, "previous").data();
  job.sum = array<T>(state, "sum").data();
  job.steps = signals.shape(0);
  job.weights = array<const T>(task, "weights").data();
  job.reach = array<const int64_t>(task, "reach").data();
  job.summed = array<const int64_t>(task, "summed").data();
  const auto read_cells = [&](nb::handle owner) {
    const auto cells = array<const int64_t>(owner, "cells");
    return Cells(cells.data(), cells.size(), job.lines, job.components);
  };
  job.driven = read_cells(task.attr("drive"));
  job.drive = read_weights<T>(task.attr("drive"));
  job.signals = signals.data();
  job.channels = signals.shape(1);
  job.tapped = read_cells(task.attr("reading"));
  job.reading = read_weights<T>(task.attr("reading"));
  job.traces = traces.data();
  job.sensors = traces.shape(1);
  job.target = read_cells(task.attr("target"));
  job.feedback = array<const T>(task.attr("target"), "feedback").data();
  job.energy = array<double>(task.attr("target"), "energy").data();

  const nb::gil_scoped_release released;
  auto checked = std::chrono::steady_clock::now();
  job.run(threads, [&] {
    const auto now = std::chrono::steady_clock::now();
    if (now - checked < std::chrono::milliseconds(50)) return;
    checked = now;
    const nb::gil_scoped_acquire acquired;
    if (PyErr_CheckSignals() != 0) throw nb::python_error();
  });
}

// Calls work(cells in a group, the medium, the resistance of plain solid), each in its own type.
template <class Work>
void with_medium(AnyArray resistance, nb::handle layout, nb::handle shortcuts, Work work) {
  const int64_t groups = array<uint8_t>(shortcuts, "kinds").size();
  const auto with = [&](auto one) {
    const auto* medium = static_cast<const decltype(one)*>(resistance.data());
    if (value<int64_t>(layout, "size") == WIDEST * groups)
      work(std::integral_constant<int64_t, WIDEST>(), medium, one);
    else work(std::integral_constant<int64_t, WIDEST / 2>(), medium, one);
  };
  if (resistance.itemsize() == 2) with(uint16_t(0x3f80));  // the upper half of 1.0f
  else if (resistance.itemsize() == 4) with(1.0f);
  else with(1.0);
}

int64_t sort_groups(AnyArray resistance, nb::handle layout, nb::handle shortcuts, bool hands_on,
                    int threads) {
  const auto kinds = array<uint8_t>(shortcuts, "kinds");
  const Lines lines = read_lines(layout, shortcuts);
  with_medium(resistance, layout, shortcuts, [&](auto group, auto* medium, auto one) {
    Sorter<group, decltype(one)>{medium, one, lines, kinds.data()}.sort(
        value<int>(layout, "dimensions"), hands_on, threads);
  });
  const auto wanted = array<uint8_t>(shortcuts, "wanted");
  count_stretches(wanted.data(), wanted.size());
  return std::count_if(kinds.data(), kinds.data() + kinds.size(),
                       [](uint8_t entry) { return entry % (1 << KIND_BITS) == LONE; });
}

void chart_lines(AnyArray resistance, nb::handle layout, nb::handle equation,
                 nb::handle shortcuts) {
  const Lines lines = read_lines(layout, shortcuts);
  with_medium(resistance, layout, shortcuts, [&](auto group, auto* medium, auto one) {
    using T = decltype(widened(one));
    const auto terms = scalar::Equation<T>::of(value<std::vector<T>>(equation, "terms").data());
    const auto shares = array<T>(shortcuts, "shares");
    Charter<group, decltype(one), T> charter{
        terms, medium, lines, courses_of(shortcuts), shares.data(), int64_t(shares.size())};
    charter.chart();
  });
}

}  // namespace

NB_MODULE(_sweep, module) {
  module.def("sweep_single", sweep<float>);
  module.def("sweep_double", sweep<double>);
  module.def(
      "first_touch",
      [](AnyArray array, nb::handle layout, Array<const int64_t> spans, int64_t line_bytes,
         int threads) {
        const Lines lines = read_lines(layout, spans.data());
        const nb::gil_scoped_release released;
        first_touch(static_cast<char*>(array.data()), array.itemsize(), lines, line_bytes, threads);
      },
      nb::arg().noconvert(), nb::arg(), nb::arg().noconvert(), nb::arg(), nb::arg());
  module.def("group_cells",
             [](const std::string& set) { return group_cells(set == "avx512" ? 64 : 32); });
  module.def("sort_groups", sort_groups, nb::arg().noconvert(), nb::arg(), nb::arg(), nb::arg(),
             nb::arg());
  module.def("chart_lines", chart_lines, nb::arg().noconvert(), nb::arg(), nb::arg(), nb::arg());
  module.attr("course_fields") = sizeof(Course) / sizeof(int32_t);
  module.def("tiles", [](int64_t count_a, int64_t count_b, int64_t line_bytes, int threads) {
    const Tiling tiling(count_a, count_b, line_bytes, threads);
    return nb::make_tuple(tiling.depth, tiling.phases[0].size());
  });
  module.def("instruction_sets", instruction_sets);
  module.def("default_threads", [] { return omp_get_max_threads(); });
#ifdef _OPENMP
  module.attr("openmp") = true;
#else
  module.attr("openmp") = false;
#endif
}
