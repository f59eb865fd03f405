"""The choice of a launch, against NVIDIA's occupancy header, with the kernels' real registers."""

import itertools

import numpy as np
import pytest

from islands import Cuda, CudaObjective, SettingError, minimize, problems
from islands.kernels.cuda import mapping, sources
from islands.kernels.cuda.gpu import Gpu
from islands.kernels.cuda.occupancy import Needs, resident_blocks
from tests.support.cuda.fixtures import MACHINE
from tests.support.cuda.occupancy import nvidias_blocks
from tests.support.cuda.stand_in.cards import CARDS

DOUBLE = np.dtype("float64")


def device(driver, name):
    driver.show(len(MACHINE))
    return Gpu(MACHINE.index(name))


@pytest.mark.parametrize("name", dict.fromkeys(MACHINE))
def test_resident_blocks_are_those_of_nvidias_header(driver, name):
    limits, card = device(driver, name).limits(), CARDS[name]
    random = np.random.default_rng(0)
    for _ in range(3000):
        registers, threads, static = random.integers((16, 1, 0), (256, 1025, 2000)).tolist()
        shared = int((card.shared_for_block - static) * random.random() ** 4)
        found = resident_blocks(limits, Needs(registers, static, 1024), threads, shared)
        assert found == nvidias_blocks(card, registers, threads, shared, static)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["T4", "RTX 3090", "A100"])
def test_the_choice_keeps_over_half_of_the_warps_that_psov1_could_have(driver, name):
    card, function = CARDS[name], problems.rastrigin(2).device_function()
    with device(driver, name) as gpu:
        limits = gpu.limits()
        needs = {
            variant: gpu.needs(
                gpu.kernel(sources.season(DOUBLE, function, *variant, False), "pso_season")
            )
            for variant in itertools.product((1, 2), (True, False))
        }

    def resident(islands, launch):
        registers = needs[launch.mapping, launch.in_shared].registers
        blocks = nvidias_blocks(card, registers, launch.threads, launch.shared_bytes)
        return min(islands, blocks * card.multiprocessors)

    chosen = set()
    counts, sizes, dims = (4, 100, 300, 1024, 20_000), (8, 64, 200, 1500), (1, 10, 50, 200)
    for shape in itertools.product(counts, sizes, dims):

        def choose(asked, shape=shape):
            return mapping.Chooser(asked, limits, *shape, DOUBLE, lambda *key: needs[key]).choose()

        launch, others = choose(Cuda()), [choose(Cuda(mapping="v1", memory="global"))]
        if mapping.shared_bytes(*shape[1:], DOUBLE) <= card.shared_for_block:
            others.append(choose(Cuda(mapping="v1", memory="shared")))
        for each in (launch, *others):
            assert each.at_once == resident(shape[0], each) > 0
        assert 2 * launch.resident_warps > max(each.resident_warps for each in others), shape
        assert launch.mapping == 1 or launch.at_once == shape[0]
        chosen.add(launch[:2])
    assert chosen == set(needs)


def test_many_large_islands_leave_shared_memory(driver):
    settings = {"method": "pso", "n_islands": 1024, "island_size": 64, "max_evals": 1}
    warps = []
    for asked in (Cuda(memory="shared"), Cuda()):
        minimize(problems.rastrigin(50), device=asked, **settings)
        season = driver.launches("pso_season")[-1]
        blocks = nvidias_blocks(CARDS["RTX 3090"], season.registers, season.block, season.shared)
        warps.append(blocks * season.block // 32)
    assert warps[0] == 2
    assert warps[1] >= 16


@pytest.mark.parametrize(
    ("asked", "words"),
    [(Cuda(memory="shared"), "7,234,096 bytes"), (Cuda(threads=1024), r"at most \d+ for")],
)
def test_an_override_that_cannot_be_honoured_is_refused(cupy, asked, words):
    with pytest.raises(SettingError, match=words):
        minimize(problems.rastrigin(200), method="pso", device=asked, n_islands=1, island_size=1500)


def test_an_objectives_own_shared_memory_is_counted(driver):
    source = """
        __device__ real objective(Point x, int, const double*) {
            __shared__ volatile real scratch[4096];
            scratch[threadIdx.x] = x[0];
            return scratch[threadIdx.x];
        }"""
    asked, settings = Cuda(mapping="v1"), {"method": "pso", "n_islands": 1, "max_iter": 1}
    for size in (400, 600):  # both would fit, were it not for the objective's 32 kB
        minimize(CudaObjective(source), [(0, 1)] * 5, device=asked, island_size=size, **settings)
    assert {launch.shared for launch in driver.launches("pso_season")} == {400 * 144, 600 * 4}


def test_no_thread_can_lower_the_shared_memory_of_another(driver):
    """Both may read the limit before either sets it, so each must set one that suits both."""
    source = sources.season(DOUBLE, problems.rastrigin(2).device_function(), 1, True, False)
    with Gpu(0) as gpu:
        kernel = gpu.kernel(source, "pso_season")
    settings = {"method": "pso", "device": Cuda(mapping="v1"), "n_islands": 1, "max_iter": 0}
    for size in (400, 250):
        kernel.max_dynamic_shared_size_bytes = 48 * 1024
        minimize(problems.rastrigin(9), island_size=size, **settings)
        assert driver.log.shared_limits[-1] == CARDS["RTX 3090"].shared_for_block
