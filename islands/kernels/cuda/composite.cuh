// Every CEC 2014 and cuROB function, from the table that composite.py describes. A float32 copy of
// the table follows it, so that float32 kernels convert nothing in their inner loop.

namespace islands {

enum Header { LENGTH, COMPONENTS, BIAS, HEADER };
enum ComponentField { SIGMA, FACTOR, PRESCALE, SHIFT, MATRIX, SEGMENTS, SEGMENT_COUNT, COMPONENT };
enum SegmentField { KERNEL, ADDRESS, START, SIZE, SCALE, OFFSET, WEIGHTS, SEGMENT };

__device__ inline real component(Point x, int dim, const double* table, const real* numbers,
                                 const double* entry) {
    const real *shift = numbers + int64(entry[SHIFT]), prescale = real(entry[PRESCALE]);
    const real* matrix = entry[MATRIX] ? numbers + int64(entry[MATRIX]) : nullptr;
    real total = 0;
    for (int number = 0; number < entry[SEGMENT_COUNT]; ++number) {
        const double* segment = table + int64(entry[SEGMENTS]) + number * SEGMENT;
        const int start = int(segment[START]);
        const real scale = real(segment[SCALE]), offset = real(segment[OFFSET]);
        Fold fold = {Basic(int(segment[KERNEL])), int(segment[SIZE]), numbers + int64(segment[WEIGHTS])};
#pragma unroll 1
        for (int i = 0; i < fold.n + fold.is_cyclic(); ++i) {
            real z = 0;
            if (i < fold.n && matrix) {
                const real* row = matrix + int64(start + i) * dim;
                for (int j = 0; j < dim; ++j) z = fma((x[j] - shift[j]) * prescale, row[j], z);
            } else if (i < fold.n) {
                z = (x[start + i] - shift[start + i]) * prescale;
            }
            fold.add(i, i < fold.n ? z * scale + offset : fold.first);
        }
        total += fold.value();
    }
    return total;
}

// The weights and the bias are in float64 even for float32 points: they would underflow, or hide
// small errors.
__device__ inline double composite(Point x, int dim, const double* table) {
    const real* numbers = reinterpret_cast<const real*>(table + (sizeof(real) == 4 ? int64(table[LENGTH]) : 0));
    const int components = int(table[COMPONENTS]);
    double weights = 0, blend = 0, mean = 0;
#pragma unroll 1
    for (int k = 0; k < components; ++k) {
        const double* entry = table + HEADER + k * COMPONENT;
        const double value = component(x, dim, table, numbers, entry) * entry[FACTOR] + 100 * k;
        mean += value / components;
        if (components == 1) break;
        real distance = 0;
        for (int j = 0; j < dim; ++j) distance += square(x[j] - numbers[int64(entry[SHIFT]) + j]);
        const double d = distance, sigma = entry[SIGMA];
        const double weight = d ? sqrt(1 / d) * exp(-d / 2 / dim / (sigma * sigma)) : 1e99;
        weights += weight;
        if (weights != 0) blend += weight / weights * (value - blend);  // a running weighted mean
    }
    return (weights != 0 ? blend : mean) + table[BIAS];
}

}  // namespace islands
