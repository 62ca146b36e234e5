cmake_minimum_required(VERSION 3.18...3.31)
project(voidwave LANGUAGES CXX)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)
find_package(OpenMP)

nanobind_add_module(_sweep NOMINSIZE kernels/cpu/module.cpp)
if(OpenMP_CXX_FOUND)
  target_link_libraries(_sweep PRIVATE OpenMP::OpenMP_CXX)
else()
  message(WARNING "No OpenMP: voidwave's cpu backend will run on one thread.")
endif()

# The line kernels are built for each instruction set; the module picks one when it runs.
function(add_instruction_set name bytes)
  add_library(${name} OBJECT kernels/cpu/scalar.cpp kernels/cpu/elastic.cpp)
  target_compile_definitions(${name} PRIVATE VW_SET=${name} VW_BYTES=${bytes})
  target_compile_options(${name} PRIVATE -O3 -ffp-contract=fast -Wno-ignored-attributes ${ARGN})
  if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU") # interleaves a cell's long chains of arithmetic
    target_compile_options(${name} PRIVATE -fschedule-insns -fsched-pressure)
  endif()
  target_link_libraries(_sweep PRIVATE ${name})
endfunction()

add_instruction_set(baseline 16)
option(VOIDWAVE_AVX "Build the AVX2 and AVX-512 kernels on x86" ON)
if(VOIDWAVE_AVX AND CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  target_compile_definitions(_sweep PRIVATE VW_X86)
  add_instruction_set(avx2 32 -mavx2 -mfma)
  add_instruction_set(avx512 64 -mavx512f -mfma)
endif()

install(TARGETS _sweep LIBRARY DESTINATION voidwave/solver/backends)

# What the package reads at run time, beside its code.
install(DIRECTORY workflow config examples resources kernels DESTINATION voidwave/bundled
        PATTERN __pycache__ EXCLUDE)
