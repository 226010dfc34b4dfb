// What the shared kernels need from CUDA. host/platform.hpp supplies the same for a CPU.

#define DEVICE __device__ __forceinline__
#define KERNEL extern "C" __global__ void
#define METHOD __device__ inline
#define UNROLL _Pragma("unroll")
#define NO_UNROLL _Pragma("unroll 1")

// Visits each cell of a box once, whatever the launch size. Neighbouring threads take neighbouring k.
#define FOR_EACH_CELL(i, j, k, ni, nj, nk)                                                     \
    for (int i = blockIdx.z * blockDim.z + threadIdx.z; i < ni; i += gridDim.z * blockDim.z)     \
        for (int j = blockIdx.y * blockDim.y + threadIdx.y; j < nj; j += gridDim.y * blockDim.y) \
            for (int k = blockIdx.x * blockDim.x + threadIdx.x; k < nk; k += gridDim.x * blockDim.x)

DEVICE float multiply_add(float a, float b, float c) { return fmaf(a, b, c); }
DEVICE double multiply_add(double a, double b, double c) { return fma(a, b, c); }

// V is one value on a GPU, and a vector of neighbouring cells on a CPU.
template <class V> DEVICE V load(const real* from) { return *from; }
template <class V> DEVICE void store(real* to, V value) { *to = value; }
template <class V> DEVICE V spread(real value) { return value; }
