// Runs a grid as a program for the sanitizers: a thread for each of a block's, one block at a time.
//
//   program KERNEL                                           prints the kernel's parameters
//   program KERNEL GRID BLOCK SHARED ALLOCATIONS ARGUMENTS   launches it
//
// Standard input has each allocation as its length and its bytes. Then each argument follows as the
// number of the allocation that it points into (or -1), its length, and its bytes, which for a
// pointer are an offset. The allocations go back on standard output.

#include <pthread.h>
#include <sanitizer/asan_interface.h>

#include "device.hpp"

static thread_local Dimension threadIdx, blockIdx;

namespace stand_in {

// Barriers alternate: with one, ThreadSanitizer can mistake a quick thread's next arrival for this
// one's, and miss a race.
static pthread_barrier_t barriers[2];
static thread_local unsigned arrivals, ballots;
static int votes[3];

}  // namespace stand_in

inline void __syncthreads() { pthread_barrier_wait(stand_in::barriers + stand_in::arrivals++ % 2); }

inline int __syncthreads_or(int vote) {
    using stand_in::votes;
    const unsigned ballot = stand_in::ballots++;
    if (vote) __atomic_store_n(votes + ballot % 3, 1, __ATOMIC_RELAXED);
    if (threadIdx.x == 0) __atomic_store_n(votes + (ballot + 1) % 3, 0, __ATOMIC_RELAXED);
    __syncthreads();
    return __atomic_load_n(votes + ballot % 3, __ATOMIC_RELAXED);
}

namespace stand_in {

static const Kernel* running;
static void* arguments[64];
static size_t used;

inline void check(bool holds, const char* what) {
    if (!holds) fprintf(stderr, "%s\n", what), exit(1);
}

inline char* read_bytes(size_t length) {
    char* bytes = static_cast<char*>(malloc(length));
    check(fread(bytes, 1, length, stdin) == length, "the input is cut short");
    return bytes;
}

inline long long read_number() { return *reinterpret_cast<long long*>(read_bytes(8)); }

inline void* run_thread(void* number) {
    threadIdx.x = unsigned(reinterpret_cast<size_t>(number));
    for (blockIdx.x = 0; blockIdx.x < gridDim.x; ++blockIdx.x) {
        running->call(arguments);
        __syncthreads();
        if (threadIdx.x == 0) memset(shared, UNTOUCHED, used);  // no block inherits any
        __syncthreads();
    }
    return nullptr;
}

inline void run_grid() {
    memset(shared, UNTOUCHED, MOST_SHARED);
    ASAN_POISON_MEMORY_REGION(shared + used, MOST_SHARED - used);
    for (auto& barrier : barriers) pthread_barrier_init(&barrier, nullptr, blockDim.x);
    pthread_attr_t small;
    pthread_attr_init(&small);
    pthread_attr_setstacksize(&small, 1 << 20);
    pthread_t threads[1024];
    for (size_t n = 0; n < blockDim.x; ++n)
        check(!pthread_create(threads + n, &small, run_thread, reinterpret_cast<void*>(n)), "no thread");
    for (size_t n = 0; n < blockDim.x; ++n) pthread_join(threads[n], nullptr);
    ASAN_UNPOISON_MEMORY_REGION(shared, MOST_SHARED);
    check(!is_overrun(used), "shared memory is overrun");
}

}  // namespace stand_in

int main(int count, char** words) {
    using namespace stand_in;
    running = &named(words[1]);
    if (count == 2) {
        char text[1024];
        running->describe(text);
        return puts(text) < 0;
    }
    gridDim.x = atoi(words[2]), blockDim.x = atoi(words[3]), used = atoi(words[4]);
    const int allocations = atoi(words[5]);
    char* memory[64];
    size_t lengths[64];
    for (int n = 0; n < allocations; ++n) memory[n] = read_bytes(lengths[n] = read_number());
    for (int n = 0; n < atoi(words[6]); ++n) {
        const long long allocation = read_number();
        arguments[n] = read_bytes(read_number());
        if (allocation >= 0) *static_cast<size_t*>(arguments[n]) += reinterpret_cast<size_t>(memory[allocation]);
    }
    run_grid();
    for (int n = 0; n < allocations; ++n) fwrite(memory[n], 1, lengths[n], stdout);
}
