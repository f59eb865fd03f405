"""NVIDIA's own reckoning of occupancy, from the header ``cuda_occupancy.h``."""

import ctypes
import functools

from tests.support.cuda.stand_in import binaries, cards

_SOURCE = """
#include <cuda_occupancy.h>

extern "C" int resident(int major, int minor, int threads_of_sm, int shared_of_sm, int reserved,
                        int opt_in, int registers, int static_shared, int threads, int shared) {
    cudaOccDeviceProp card;
    card.computeMajor = major, card.computeMinor = minor, card.numSms = 1, card.warpSize = 32;
    card.maxThreadsPerBlock = 1024, card.maxThreadsPerMultiprocessor = threads_of_sm;
    card.regsPerBlock = card.regsPerMultiprocessor = REGISTERS;
    card.sharedMemPerBlock = DEFAULT_SHARED, card.sharedMemPerBlockOptin = opt_in;
    card.sharedMemPerMultiprocessor = shared_of_sm, card.reservedSharedMemPerBlock = reserved;
    cudaOccFuncAttributes kernel;
    kernel.maxThreadsPerBlock = 1024, kernel.numRegs = registers, kernel.numBlockBarriers = 1;
    kernel.sharedSizeBytes = static_shared, kernel.shmemLimitConfig = FUNC_SHMEM_LIMIT_OPTIN;
    kernel.maxDynamicSharedSizeBytes = opt_in - static_shared;
    cudaOccDeviceState state;
    cudaOccResult result;
    if (cudaOccMaxActiveBlocksPerMultiprocessor(&result, &card, &kernel, &state, threads, shared))
        return -1;
    return result.activeBlocksPerMultiprocessor;
}
"""


@functools.cache
def _library():
    from cuda.pathfinder import find_nvidia_header_directory

    flags = (f"-DREGISTERS={cards.REGISTERS}", f"-DDEFAULT_SHARED={cards.DEFAULT_SHARED}")
    flags += (f"-I{find_nvidia_header_directory('cudart')}", "-shared", "-fPIC")
    return ctypes.CDLL(binaries.build(_SOURCE, *flags))


def nvidias_blocks(card, registers, threads, shared, static_shared=0):
    """The blocks that are resident on one multiprocessor."""
    limits = card.major, card.minor, card.threads, card.shared, card.reserved, card.shared_for_block
    blocks = _library().resident(*limits, registers, static_shared, threads, shared)
    assert blocks >= 0
    return blocks
