// Runs a kernel's threads one after another on the host. It is built once, and serves all kernels.

#include <ucontext.h>

#include <numeric>

struct Dim3 {
    unsigned x, y, z;
};
Dim3 threadIdx, blockIdx, blockDim, gridDim;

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

static Dim3 place(unsigned i, Dim3 size) {
    return {i % size.x, i / size.x % size.y, i / size.x / size.y};
}

// Calls visit(i) once for each i below n.
template <class Visit> static void in_order(int order, long n, Visit visit) {
    long stride = order == FORWARD ? 1 : order == BACKWARD ? n - 1 : long(n * 0.618) + 1;
    while (std::gcd(stride, n) != 1) ++stride;
    stride %= n;
    for (long left = n, i = order == FORWARD ? 0 : n - 1; left > 0; --left) {
        visit(i);
        i += stride;
        if (i >= n) i -= n;
    }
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

extern "C" int launch(void (*kernel)(void**), const Dim3* sizes, void** values, int order, bool barriers) {
    body = kernel, arguments = values, gridDim = sizes[0], blockDim = sizes[1], status = FINE;
#ifdef __SSE2__
    const unsigned mode = __builtin_ia32_stmxcsr();
    __builtin_ia32_ldmxcsr(mode | 0x8040);  // CuPy compiles with flush-to-zero.
#endif
    if (barriers) {
        in_order(order, count(gridDim), [&](long i) { blockIdx = place(i, gridDim), run_block(order); });
    } else {
        const long threads = count(blockDim);
        static Dim3 places[1024];
        for (long i = 0; i < threads; ++i) places[i] = place(i, blockDim);
        in_order(order, count(gridDim) * threads, [&](long i) {
            blockIdx = place(i / threads, gridDim), threadIdx = places[i % threads];
            body(arguments);
        });
    }
#ifdef __SSE2__
    __builtin_ia32_ldmxcsr(mode);
#endif
    return status;
}

extern "C" void __syncthreads() {
    if (running) pass(running->pause, scheduler);
    else status = DIVERGENT_BARRIER;
}
