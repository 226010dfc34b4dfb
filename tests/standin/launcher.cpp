// Runs a kernel's threads one after another on the host. It is built once, and serves all kernels.

#include <ucontext.h>

#include <algorithm>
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
    bool done, at_shuffle;
    // What it offers in its last two shuffles, and how many it has made
    float offered[2];
    unsigned shuffles;
    alignas(64) char stack[(1 << 16) + 320];
};

static Fiber fibers[1024], *running;
static Pause scheduler;
static void (*body)(void**);
static void** arguments;
static Status status;
static Dim3 places[1024];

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

constexpr int WARP = 32;

// Runs a warp to its next barrier. Its lanes wait for each other at each shuffle.
static void run_warp(int order, long first, long lanes) {
    for (long shuffling = lanes; shuffling > 0 && status == FINE;) {
        shuffling = 0;
        in_order(order, lanes, [&](long lane) {
            threadIdx = places[first + lane];
            running = &fibers[first + lane];
            running->at_shuffle = false;
            pass(scheduler, running->pause);
            shuffling += running->at_shuffle;
        });
        if (shuffling != 0 && shuffling != WARP) status = DIVERGENT_BARRIER;
    }
}

// Every warp runs to the next barrier before any goes on.
static void run_block(int order) {
    const long threads = count(blockDim);
    for (long i = 0; i < threads; ++i) {
        if (!fibers[i].done) create(fibers[i]);
        fibers[i].done = false;
        fibers[i].shuffles = 0;
    }
    for (long done = 0; done < threads && status == FINE;) {
        in_order(order, (threads + WARP - 1) / WARP, [&](long warp) {
            run_warp(order, warp * WARP, std::min<long>(WARP, threads - warp * WARP));
        });
        done = std::count_if(fibers, fibers + threads, [](const Fiber& fiber) { return fiber.done; });
        if (done != 0 && done != threads) status = DIVERGENT_BARRIER;
    }
    running = nullptr;
}

extern "C" int launch(void (*kernel)(void**), const Dim3* sizes, void** values, int order, bool barriers) {
    body = kernel, arguments = values, gridDim = sizes[0], blockDim = sizes[1], status = FINE;
    const long threads = count(blockDim);
    for (long i = 0; i < threads; ++i) places[i] = place(i, blockDim);
#ifdef __SSE2__
    const unsigned mode = __builtin_ia32_stmxcsr();
    __builtin_ia32_ldmxcsr(mode | 0x8040);  // CuPy compiles with flush-to-zero.
#endif
    if (barriers) {
        in_order(order, count(gridDim), [&](long i) { blockIdx = place(i, gridDim), run_block(order); });
    } else {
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

// A lane beyond the warp gives the caller's own value.
extern "C" float shuffle(unsigned mask, float value, int offset) {
    Fiber* const own = running;
    if (!own || mask != ~0u) return status = DIVERGENT_BARRIER, value;
    const int turn = own->shuffles++ & 1, lane = (own - fibers) % WARP + offset;
    own->offered[turn] = value;
    own->at_shuffle = true;
    pass(own->pause, scheduler);
    return lane < 0 || lane >= WARP ? value : own[offset].offered[turn];
}
