"""What a module is compiled to: NVRTC's cubin, which is read, and g++'s binary, which is run."""

import ctypes
import functools
import hashlib
import os
import re
import struct
import subprocess
import sys
import tempfile
from pathlib import Path

_HERE = Path(__file__).parent
_FLAGS = ("-std=c++17", "-ffp-contract=off", "-w", "-U_FORTIFY_SOURCE", f"-I{_HERE}")
_REGISTER_COUNT = 0x2F  # an attribute in the section .nv.info


class KernelError(Exception):
    """A kernel has done what a card would not forgive."""


def resources(address):
    """The registers and the static shared bytes of each kernel in the cubin at ``address``."""

    def read(layout, offset):
        return struct.unpack(layout, ctypes.string_at(address + offset, struct.calcsize(layout)))

    def text(table, offset):
        return ctypes.string_at(address + table + offset).decode()

    assert read("4s", 0) == (b"\x7fELF",)
    table, width, count, names = read("<Q10xHHH", 40)
    headers = [read("<I20xQQ", table + number * width) for number in range(count)]
    sections = {text(headers[names][1], name): (start, size) for name, start, size in headers}
    found = {}
    at, size = sections.get(".nv.info", (0, 0))
    end = at + size
    while at < end:
        form, attribute, length = read("<BBH", at)
        if attribute == _REGISTER_COUNT:
            symbol, registers = read("<II", at + 4)
            name = text(sections[".strtab"][0], *read("<I", sections[".symtab"][0] + 24 * symbol))
            found[name] = registers, sections.get(f".nv.shared.{name}", (0, 0))[1]
        at += 4 + length * (form == 4)
    return found


def folder():
    default = Path(tempfile.gettempdir(), f"stand-in-driver-{os.getuid()}")
    path = Path(os.environ.get("STAND_IN_BUILDS", default))
    path.mkdir(mode=0o700, exist_ok=True)
    return path


def build(text, *flags, suffix=""):
    """The file that g++ makes of ``text``. It is built once."""
    headers = "".join(path.read_text() for path in sorted(_HERE.glob("*.hpp")))
    digest = hashlib.sha256(f"{flags}{headers}{text}".encode()).hexdigest()[:20]
    path = folder() / (digest + suffix)
    if not path.exists():
        with tempfile.TemporaryDirectory(dir=folder()) as drafts:
            Path(drafts, "module.cpp").write_text(text)
            words = ["g++", *_FLAGS, *flags, "module.cpp", "-o", "built"]
            built = subprocess.run(words, cwd=drafts, text=True, capture_output=True)
            if not built.returncode:
                os.replace(Path(drafts, "built"), path)
        if built.returncode:
            raise KernelError(f"g++ cannot build the module:\n{built.stderr[:3000]}")
    return path


def _build_module(source, runner, flags, linking=()):
    # Most of a small module's time would go to the C++ library's headers.
    header = build(f'#include "{runner}"', *flags, "-xc++-header", suffix=".gch")
    # CuPy's own kernels need only its array types, as long as they are of real numbers.
    arrays = Path(sys.modules["cupy"].__file__).parent / "_core/include/cupy/carray.cuh"
    source = source.replace("<cupy/carray.cuh>", f'"{arrays}"')
    source = re.sub(r"#include <(cupy/|cuda|math_constants).*", "", source)
    source = re.sub(
        r"extern __shared__ (\w+) (\w+)\[\];", r"static \1* \2 = (\1*)stand_in::shared;", source
    )
    names = re.findall(r'extern "C" __global__ void (\w+)', source)
    table = "".join(f'stand_in::kernel<{name}>("{name}"), ' for name in names)
    text = f"""{source}
        namespace islands {{}}
        using namespace islands;
        stand_in::Kernel stand_in::kernels[] = {{{table} {{}}}};"""
    return build(text, *flags, *linking, "-include", str(header.with_suffix("")))


def _parameters(description):
    """For each parameter, whether it is a pointer, and its size."""
    return [(word[0] == "p", int(word[1:])) for word in description.split()]


@functools.cache
class OnFibers:
    """A kernel that runs in this process, on the arrays where they lie."""

    def __init__(self, source, name):
        flags = ("-Og", "-fPIC", "-fvisibility=hidden", "-fno-gnu-unique")
        self._library = ctypes.CDLL(_build_module(source, "fibers.hpp", flags, ["-shared"]))
        self._library.describe.restype = self._library.launch.restype = ctypes.c_char_p
        self._name = name.encode()
        self.parameters = _parameters(self._library.describe(self._name).decode())

    def run(self, grid, block, shared, arguments, allocation_at):
        pointers = (ctypes.c_char_p * len(arguments))(*arguments)
        if fault := self._library.launch(self._name, grid, block, shared, pointers):
            raise KernelError(fault.decode())


@functools.cache
class UnderSanitizer:
    """A kernel that runs as a program of its own, on copies of the allocations that it is given."""

    def __init__(self, source, name, sanitizer):
        flags = (f"-fsanitize={sanitizer}", "-fno-sanitize-recover=all", "-g1", "-pthread")
        # Sanitizers of older compilers fail at random in the wide address spaces of newer kernels.
        self._words = ["setarch", "-R", _build_module(source, "threads.hpp", flags), name]
        self.parameters = _parameters(subprocess.check_output(self._words, text=True))

    def run(self, grid, block, shared, arguments, allocation_at):
        allocations, given = {}, []
        for (is_pointer, _), value in zip(self.parameters, arguments, strict=True):
            number = -1
            if is_pointer and (address := int.from_bytes(value, "little")):
                allocation = allocation_at(address)
                number = allocations.setdefault(allocation, len(allocations))
                value = struct.pack("q", address - allocation.start)
            given.append(struct.pack("qq", number, len(value)) + value)
        memory = [
            struct.pack("q", each.size) + ctypes.string_at(each.start, each.size)
            for each in allocations
        ]
        done = subprocess.run(
            [*self._words, *map(str, (grid, block, shared, len(memory), len(given)))],
            input=b"".join(memory + given),
            capture_output=True,
            timeout=120,
            env={**os.environ, "TSAN_OPTIONS": "halt_on_error=1", "ASAN_OPTIONS": "detect_leaks=0"},
        )
        if done.returncode or done.stderr:
            raise KernelError(done.stderr.decode()[:3000])
        at = 0
        for each in allocations:
            ctypes.memmove(each.start, done.stdout[at : at + each.size], each.size)
            at += each.size
