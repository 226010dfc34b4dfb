// Enough of CUDA to run a kernel's threads one after another on the host.

#include <ucontext.h>

#include <cstdio>
#include <cstring>
#include <numeric>
#include <type_traits>
#include <utility>

#define __device__
#define __global__
#ifndef INLINE
#define INLINE __attribute__((always_inline))
#endif
#define __forceinline__ static inline INLINE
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

typedef void* Pause[5];

// A thread that can wait at a barrier. Between kernels it is `done`, and waits for the next.
struct Fiber {
    Pause pause;
    bool done;
    alignas(64) char stack[1 << 16];
};

static Fiber fibers[1024], *running;
static Pause scheduler;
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

// Other threads run inside a switch, so the compiler must assume nothing about it.
#define SWITCH static __attribute__((noipa, no_sanitize_address)) void

// swapcontext would make a system call at each barrier of each thread.
SWITCH resume(Pause other) { __builtin_longjmp(other, 1); }

SWITCH pass(Pause own, Pause other) {
    if (!__builtin_setjmp(own)) resume(other);
}

static void serve() {
    for (;;) {
        running->done = true;
        pass(running->pause, scheduler);
        body(arguments);
    }
}

SWITCH create(Fiber& fiber) {
    ucontext_t context;
    getcontext(&context);
    context.uc_stack = {fiber.stack, 0, sizeof fiber.stack};
    context.uc_link = nullptr;
    makecontext(&context, serve, 0);
    running = &fiber;
    if (!__builtin_setjmp(scheduler)) setcontext(&context);
}

// Every thread runs to the next barrier before any goes on.
static void run_block(int order) {
    const long threads = count(blockDim);
    for (long i = 0; i < threads; ++i) {
        if (!fibers[i].done) create(fibers[i]);
        fibers[i].done = false;
    }
    for (long done = 0; done < threads && status == FINE;) {
        in_order(order, threads, [&](long i) {
            threadIdx = place(i, blockDim);
            running = &fibers[i];
            pass(scheduler, running->pause);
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

// A word for each parameter, as the compiler sees it: "*f4" is a pointer to float, and "S48" a struct of 48 bytes.
template <class T> static void describe(char* text) {
    using Value = std::remove_pointer_t<T>;
    const char* kind = std::is_class_v<T> ? "S" : std::is_floating_point_v<Value> ? "f" : std::is_signed_v<Value> ? "i" : "u";
    std::sprintf(text + std::strlen(text), "%s%s%zu ", std::is_pointer_v<T> ? "*" : "", kind, sizeof(Value));
}

template <class... T> static void describe(void (*)(T...), char* text) { (describe<T>(text), ...); }

}  // namespace host

static void __syncthreads() {
    if (host::running) host::pass(host::running->pause, host::scheduler);
    else host::status = host::DIVERGENT_BARRIER;
}

#define EXPORT_KERNEL(name, barriers)                                                                      \
    extern "C" void describe_##name(char* text) { host::describe(name, text); }                            \
    extern "C" int launch_##name(const Dim3* sizes, void** values, int order) {                            \
        return host::launch(+[](void** v) { host::call(name, v); }, sizes, values, order, barriers);        \
    }
