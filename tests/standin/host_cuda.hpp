// Enough of CUDA to run a kernel's threads one after another on the host.

#include <ucontext.h>

#include <cstring>
#include <numeric>
#include <type_traits>
#include <utility>

#define __device__
#define __global__
#define __forceinline__ static inline __attribute__((always_inline))
#define __launch_bounds__(...)
#define __shared__ static
#define fmaf __builtin_fmaf
#define fma __builtin_fma

struct Dim3 {
    unsigned x, y, z;
};
static Dim3 threadIdx, blockIdx, blockDim, gridDim;

namespace host {

enum Status { FINE, DIVERGENT_BARRIER };
enum Order { FORWARD, BACKWARD, SCATTERED };

struct Fiber {
    ucontext_t context;
    bool done;
    alignas(64) char stack[1 << 16];
};

static Fiber fibers[1024], *running;
static ucontext_t scheduler;
static void (*body)(void**);
static void** arguments;
static Status status;

static long count(Dim3 size) { return long(size.x) * size.y * size.z; }

static Dim3 place(long i, Dim3 size) {
    return {unsigned(i % size.x), unsigned(i / size.x % size.y), unsigned(i / size.x / size.y)};
}

// Calls visit(i) once for each i below n.
template <class Visit> static void in_order(int order, long n, Visit visit) {
    long stride = order == FORWARD ? 1 : order == BACKWARD ? n - 1 : long(n * 0.618) + 1;
    while (std::gcd(stride, n) != 1) ++stride;
    for (long left = n, i = order == FORWARD ? 0 : n - 1; left > 0; --left, i = (i + stride) % n) visit(i);
}

static void start(Fiber& fiber) {
    getcontext(&fiber.context);
    fiber.context.uc_stack = {fiber.stack, 0, sizeof fiber.stack};
    fiber.context.uc_link = &scheduler;
    fiber.done = false;
    makecontext(&fiber.context, +[] { body(arguments), running->done = true; }, 0);
}

// Every thread runs to the next barrier before any goes on.
static void run_block(int order) {
    const long threads = count(blockDim);
    for (long i = 0; i < threads; ++i) start(fibers[i]);
    for (long done = 0; done < threads && status == FINE;) {
        in_order(order, threads, [&](long i) {
            threadIdx = place(i, blockDim);
            running = &fibers[i];
            swapcontext(&scheduler, &running->context);
            done += fibers[i].done;
        });
        if (done != 0 && done != threads) status = DIVERGENT_BARRIER;
    }
    running = nullptr;
}

static int launch(void (*kernel)(void**), const Dim3* sizes, void** values, int order, bool barriers) {
    body = kernel, arguments = values, gridDim = sizes[0], blockDim = sizes[1], status = FINE;
#ifdef __SSE2__
    const unsigned mode = __builtin_ia32_stmxcsr();
    __builtin_ia32_ldmxcsr(mode | 0x8040);  // CuPy compiles with flush-to-zero.
#endif
    if (barriers) {
        in_order(order, count(gridDim), [&](long i) { blockIdx = place(i, gridDim), run_block(order); });
    } else {
        in_order(order, count(gridDim) * count(blockDim), [&](long i) {
            blockIdx = place(i / count(blockDim), gridDim), threadIdx = place(i % count(blockDim), blockDim);
            body(arguments);
        });
    }
#ifdef __SSE2__
    __builtin_ia32_ldmxcsr(mode);
#endif
    return status;
}

template <class... T, std::size_t... I> static void call(void (*kernel)(T...), void** values, std::index_sequence<I...>) {
    kernel(*static_cast<T*>(values[I])...);
}

template <class... T> static void call(void (*kernel)(T...), void** values) {
    call(kernel, values, std::index_sequence_for<T...>());
}

// Three letters for each parameter, as the compiler sees it: "*f4" is a pointer to float, " i8" a long long.
template <class T> static void describe(char* text) {
    using Value = std::remove_pointer_t<T>;
    const char kind = std::is_floating_point_v<Value> ? 'f' : std::is_signed_v<Value> ? 'i' : 'u';
    const char letters[] = {std::is_pointer_v<T> ? '*' : ' ', kind, char('0' + sizeof(Value)), 0};
    std::strcat(text, letters);
}

template <class... T> static void describe(void (*)(T...), char* text) { (describe<T>(text), ...); }

}  // namespace host

static void __syncthreads() {
    if (host::running) swapcontext(&host::running->context, &host::scheduler);
    else host::status = host::DIVERGENT_BARRIER;
}

#define EXPORT_KERNEL(name, barriers)                                                                      \
    extern "C" void describe_##name(char* text) { host::describe(name, text); }                            \
    extern "C" int launch_##name(const Dim3* sizes, void** values, int order) {                            \
        return host::launch(+[](void** v) { host::call(name, v); }, sizes, values, order, barriers);        \
    }
