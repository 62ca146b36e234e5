// Python's view of the CPU sweep. voidwave/solver/backends/cpu.py is its only caller.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/array.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include <chrono>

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

Lines read_lines(nb::handle layout, const int64_t* spans, const uint8_t* kinds = nullptr) {
  const auto counts = value<std::array<int64_t, 2>>(layout, "line_counts");
  const auto strides = value<std::array<int64_t, 4>>(layout, "line_strides");
  return {counts[0],  counts[1],  value<int64_t>(layout, "origin"),
          strides[0], strides[1], strides[2],
          strides[3], spans,      value<int64_t>(layout, "size"),
          kinds};
}

Cells read_cells(nb::handle owner) {
  const auto cells = array<const int64_t>(owner, "cells");
  return {cells.data(), int64_t(cells.size())};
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
  job.lines = read_lines(layout, array<const int64_t>(state.attr("shortcuts"), "spans").data(),
                         array<const uint8_t>(state.attr("shortcuts"), "kinds").data());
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

void sort_groups(AnyArray resistance, nb::handle layout, nb::handle shortcuts, bool scalar,
                 int threads) {
  const auto kinds = array<uint8_t>(shortcuts, "kinds");
  const Lines lines = read_lines(layout, array<const int64_t>(shortcuts, "spans").data());
  const int dimensions = value<int>(layout, "dimensions");
  const auto with = [&](auto one) {
    using R = decltype(one);
    const R* medium = static_cast<const R*>(resistance.data());
    if (lines.size == WIDEST * int64_t(kinds.size()))
      Sorter<WIDEST, R>{medium, one, lines, kinds.data()}.sort(dimensions, scalar, threads);
    else Sorter<WIDEST / 2, R>{medium, one, lines, kinds.data()}.sort(dimensions, scalar, threads);
  };
  if (resistance.itemsize() == 2) with(uint16_t(0x3f80));  // the upper half of 1.0f
  else if (resistance.itemsize() == 4) with(1.0f);
  else with(1.0);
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
