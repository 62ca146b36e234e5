// How the arithmetic of a cell is declared, so that the CPU and the CUDA sweep can share it.
#pragma once

#ifdef __CUDACC__
#define VW_INLINE __device__ __forceinline__
#define VW_UNROLL _Pragma("unroll")
#else
#define VW_INLINE inline __attribute__((always_inline))
#define VW_UNROLL _Pragma("GCC unroll 6")
#endif
