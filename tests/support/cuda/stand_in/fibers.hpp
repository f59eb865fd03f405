// Runs a grid on the calling thread, one block after another. Each thread of a block is a fiber
// that runs up to its next barrier. If they do not all reach the same one, the launch fails.

#include <setjmp.h>
#include <ucontext.h>

#include "device.hpp"

static Dimension threadIdx, blockIdx;

namespace stand_in {

constexpr int MOST_THREADS = 1024, STACK_BYTES = 64 * 1024, RETURNED = -1;

struct Fiber {
    jmp_buf place;  // jumps need no system call, which swapcontext does
    int barrier;
    bool is_started;
    alignas(16) char stack[STACK_BYTES];
};

static Fiber fibers[MOST_THREADS];
static jmp_buf scheduler;
static const Kernel* running;
static void** arguments;
static int votes, verdict;

__attribute__((noinline)) static int arrive(int barrier, bool vote) {
    fibers[threadIdx.x].barrier = barrier;
    votes |= vote;
    if (!_setjmp(fibers[threadIdx.x].place)) _longjmp(scheduler, 1);
    return verdict;
}

static void serve() {
    for (;;) running->call(arguments), arrive(RETURNED, false);
}

__attribute__((noinline)) static void resume(Fiber& fiber) {
    if (_setjmp(scheduler)) return;
    if (fiber.is_started) _longjmp(fiber.place, 1);
    static ucontext_t start;
    fiber.is_started = true;
    getcontext(&start);
    start.uc_stack.ss_sp = fiber.stack, start.uc_stack.ss_size = STACK_BYTES;
    makecontext(&start, serve, 0);
    setcontext(&start);
}

// Odd blocks run their threads backwards, so that a result which depends on the order shows.
static bool run_block() {
    const unsigned last = blockDim.x - 1;
    do {
        votes = 0;
        for (unsigned turn = 0; turn <= last; ++turn) {
            threadIdx.x = blockIdx.x % 2 ? last - turn : turn;
            resume(fibers[threadIdx.x]);
        }
        verdict = votes;
        for (unsigned thread = 1; thread <= last; ++thread)
            if (fibers[thread].barrier != fibers[0].barrier) return false;
    } while (fibers[0].barrier != RETURNED);
    return true;
}

#pragma GCC visibility push(default)

extern "C" const char* describe(const char* name) {
    static char text[1024];
    named(name).describe(text);
    return text;
}

// Returns what went wrong, or null.
extern "C" const char* launch(const char* name, unsigned grid, unsigned block, unsigned used, void** given) {
    running = &named(name), arguments = given;
    gridDim.x = grid, blockDim.x = block;
    for (blockIdx.x = 0; blockIdx.x < grid; ++blockIdx.x) {
        memset(shared, UNTOUCHED, used + MARGIN);
        if (!run_block()) {
            for (unsigned thread = 0; thread < block; ++thread) fibers[thread].is_started = false;
            return "the threads of a block are at different barriers";
        }
        if (is_overrun(used)) return "shared memory is overrun";
    }
    return nullptr;
}

#pragma GCC visibility pop

}  // namespace stand_in

#define __syncthreads() stand_in::arrive(__COUNTER__, false)
#define __syncthreads_or(vote) stand_in::arrive(__COUNTER__, vote)
