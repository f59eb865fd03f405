// Philox4x32-7, with the counters that philox.py describes.

namespace islands {

enum Purpose { SCATTER = 0, ACCELERATE = 1, INFORM = 3 };

struct Words {
    unsigned w0, w1, w2, w3;
    // Not an array, which a variable index would push out of the registers.
    __device__ unsigned operator[](int i) const { return i < 2 ? (i ? w1 : w0) : (i == 2 ? w2 : w3); }
};

__device__ inline Words draw(uint64 key, Purpose purpose, int64 iteration, int particle, int block) {
    Words c = {unsigned(particle), unsigned(block), unsigned(iteration),
               (unsigned(purpose) << 24) + unsigned(iteration >> 32)};
    unsigned k0 = unsigned(key), k1 = unsigned(key >> 32);
#pragma unroll
    for (int round = 0; round < 7; ++round) {
        const uint64 first = uint64(c.w0) * 0xD2511F53u, second = uint64(c.w2) * 0xCD9E8D57u;
        c = {unsigned(second >> 32) ^ c.w1 ^ k0, unsigned(second),
             unsigned(first >> 32) ^ c.w3 ^ k1, unsigned(first)};
        k0 += 0x9E3779B9u;
        k1 += 0xBB67AE85u;
    }
    return c;
}

// Uniform in [0, 1), from the top 52 bits of two words.
__device__ inline double unit(unsigned high, unsigned low) {
    return double((uint64(high) << 20) | (low >> 12)) * 0x1p-52;
}

// U(0, limit) from 16 bits.
__device__ inline real pull(unsigned bits, double limit) { return real(bits) * real(limit / 65536); }

}  // namespace islands
