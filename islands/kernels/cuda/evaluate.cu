// A device function at the rows of an array, a thread for each.

namespace islands {

extern "C" __global__ void evaluate_rows(const real* rows, int64 count, int64 dim, const double* data,
                                         double* out) {
    const int64 i = int64(blockIdx.x) * blockDim.x + threadIdx.x;
    if (i < count) out[i] = ISLANDS_OBJECTIVE(Point{rows + i * dim, 1}, int(dim), data);
}

}  // namespace islands
