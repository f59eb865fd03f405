// Runs a CUDA module on host threads: one for each thread of a block, one block after another.
//
//   program KERNEL                      prints the kernel's parameter types
//   program KERNEL GRID BLOCK SHARED    launches it
//
// Arguments come on standard input, each as its length and its bytes. Every array gets an
// allocation of exactly its size, and those that are not const go back on standard output.

#include <math.h>
#include <pthread.h>
#include <sanitizer/asan_interface.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <type_traits>
#include <utility>

#define __device__
#define __global__
#define __shared__
#define __noinline__

struct Dimension {
    unsigned x;
};
static thread_local Dimension threadIdx, blockIdx;
static Dimension blockDim;

constexpr size_t MOST_SHARED = 256 * 1024;
double block_memory[MOST_SHARED / sizeof(double)];

namespace shim {

// Barriers alternate: with one, ThreadSanitizer can mistake a quick thread's next arrival for this
// one's, and miss a race.
static pthread_barrier_t barriers[2];
static thread_local unsigned arrivals;
static int votes[3];
static thread_local unsigned ballots;

}  // namespace shim

inline void __syncthreads() { pthread_barrier_wait(shim::barriers + shim::arrivals++ % 2); }

inline int __syncthreads_or(int vote) {
    const unsigned ballot = shim::ballots++;
    if (vote) __atomic_store_n(shim::votes + ballot % 3, 1, __ATOMIC_RELAXED);
    if (threadIdx.x == 0) __atomic_store_n(shim::votes + (ballot + 1) % 3, 0, __ATOMIC_RELAXED);
    __syncthreads();
    return __atomic_load_n(shim::votes + ballot % 3, __ATOMIC_RELAXED);
}

// Relaxed, as CUDA's are: they order nothing else.
inline void atomicAdd(unsigned long long* to, unsigned long long value) {
    __atomic_fetch_add(to, value, __ATOMIC_RELAXED);
}
inline void atomicMin(unsigned long long* to, unsigned long long value) {
    unsigned long long old = __atomic_load_n(to, __ATOMIC_RELAXED);
    while (value < old &&
           !__atomic_compare_exchange_n(to, &old, value, true, __ATOMIC_RELAXED, __ATOMIC_RELAXED)) {
    }
}

inline double __longlong_as_double(long long bits) { return __builtin_bit_cast(double, bits); }
inline long long __double_as_longlong(double value) { return __builtin_bit_cast(long long, value); }
template <class T> inline T min(T a, T b) { return b < a ? b : a; }
// The C library may or may not have these.
#define sinpi shim_sinpi
#define cospi shim_cospi
template <class T> inline T sinpi(T x) {
    const double whole = rint(double(x));
    return T(sin(M_PI * (x - whole)) * (fmod(whole, 2) ? -1 : 1));
}
template <class T> inline T cospi(T x) { return T(cos(M_PI * remainder(double(x), 2))); }

namespace shim {

struct Argument {
    void* bytes;
    long long length;
};

template <class T> void describe() {
    typedef std::remove_cv_t<std::remove_pointer_t<T>> Value;
    const char kind = std::is_floating_point_v<Value> ? 'f' : std::is_signed_v<Value> ? 'i' : 'u';
    const bool is_output = std::is_pointer_v<T> && !std::is_const_v<std::remove_pointer_t<T>>;
    printf("%s %c%zu\n", is_output ? "output" : std::is_pointer_v<T> ? "input" : "scalar", kind, sizeof(Value));
}

template <class T> T value_of(const Argument& argument) {
    if constexpr (std::is_pointer_v<T>) return static_cast<T>(argument.bytes);
    else return *static_cast<T*>(argument.bytes);
}

template <class T> void give_back(const Argument& argument) {
    if constexpr (std::is_pointer_v<T> && !std::is_const_v<std::remove_pointer_t<T>>)
        fwrite(argument.bytes, 1, argument.length, stdout);
    free(argument.bytes);
}

inline void check(bool holds, const char* what) {
    if (!holds) fprintf(stderr, "%s\n", what), exit(1);
}

template <class Body> void run_grid(unsigned grid, size_t shared, Body body) {
    static Body* task;
    static unsigned blocks;
    static size_t used;
    task = &body, blocks = grid, used = shared;
    char* memory = reinterpret_cast<char*>(block_memory);
    memset(memory, 0x7b, MOST_SHARED);
    ASAN_POISON_MEMORY_REGION(memory + shared, MOST_SHARED - shared);
    for (auto& barrier : barriers) pthread_barrier_init(&barrier, nullptr, blockDim.x);
    pthread_attr_t small;
    pthread_attr_init(&small);
    pthread_attr_setstacksize(&small, 1 << 20);
    pthread_t threads[1024];
    for (size_t number = 0; number < blockDim.x; ++number) {
        const auto work = [](void* own) -> void* {
            threadIdx.x = unsigned(reinterpret_cast<size_t>(own));
            for (blockIdx.x = 0; blockIdx.x < blocks; ++blockIdx.x) {
                (*task)();
                __syncthreads();
                if (threadIdx.x == 0) memset(block_memory, 0x7b, used);  // no block inherits any
                __syncthreads();
            }
            return nullptr;
        };
        check(!pthread_create(threads + number, &small, work, reinterpret_cast<void*>(number)), "no thread");
    }
    for (size_t number = 0; number < blockDim.x; ++number) pthread_join(threads[number], nullptr);
    ASAN_UNPOISON_MEMORY_REGION(memory, MOST_SHARED);
    for (size_t at = shared; at < MOST_SHARED; ++at) check(memory[at] == 0x7b, "shared memory overrun");
}

template <class... T, size_t... N> void launch(void (*kernel)(T...), char** words, std::index_sequence<N...>) {
    Argument arguments[sizeof...(T)];
    for (auto& argument : arguments) {
        check(fread(&argument.length, 8, 1, stdin) == 1, "an argument is missing");
        argument.bytes = malloc(argument.length);
        check(fread(argument.bytes, 1, argument.length, stdin) == size_t(argument.length), "cut short");
    }
    blockDim.x = atoi(words[3]);
    run_grid(atoi(words[2]), atoi(words[4]), [&] { kernel(value_of<T>(arguments[N])...); });
    (give_back<T>(arguments[N]), ...);
}

template <class... T> void offer(const char* name, void (*kernel)(T...), int count, char** words) {
    if (strcmp(name, words[1])) return;
    if (count == 2) (describe<T>(), ...);
    else launch(kernel, words, std::index_sequence_for<T...>());
}

}  // namespace shim
