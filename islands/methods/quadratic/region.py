"""The trust region: an ellipsoid that follows the curvature, and the best step within it."""

import math

from islands.kernels.jit import helper
from islands.kernels.structs import Matrix, Struct, Vector
from islands.kernels.vectors import add, dot, fill, scale

_SWEEPS = 8  # of Jacobi's method, at most
_PASSES = 30  # over the walls of the box, at most
# An axis follows its curvature to this power at each fit. A share of the slope and of the mean
# curvature is added to each, so that the shape changes little while the model is nearly a plane.
_RATE, _DAMPING, _FLATTEST = 0.29, 25.0, 0.085


class Region(Struct):
    """Its points are ``centre + radius * (z @ axes)`` with |z| at most 1. The box is [0, 1]."""

    centre: Vector
    radius: float
    axes: Matrix
    duals: Matrix  # z = duals @ (point - centre) / radius
    hessian: Matrix  # of the model, in z
    slopes: Vector
    z_step: Vector
    inverse_curvatures: Vector  # scratch, as is the next
    pushes: Vector


@helper
def reset(t: Region, radius: float) -> None:
    """Make it a ball."""
    t.radius = radius
    for d in range(len(t.centre)):
        fill(t.axes[d], 0.0)
        fill(t.duals[d], 0.0)
        t.axes[d, d] = t.duals[d, d] = 1.0


@helper
def _turn(rows: Matrix, i: int, j: int, cosine: float, sine: float) -> None:
    first, second = rows[i], rows[j]
    for d in range(len(first)):
        a, b = first[d], second[d]
        first[d] = cosine * a - sine * b
        second[d] = sine * a + cosine * b


@helper
def diagonalise(t: Region, turned: Matrix) -> None:
    """Turn the axes until the Hessian is diagonal, by Jacobi's method. ``turned`` gets the turn."""
    h, n = t.hessian, len(t.centre)
    for d in range(n):
        fill(turned[d], 0.0)
        turned[d, d] = 1.0
    for _ in range(_SWEEPS):
        is_diagonal = True
        for i in range(n):
            for j in range(i):
                if not abs(h[i, j]) > 1e-9 * (abs(h[i, i]) + abs(h[j, j])):
                    continue
                is_diagonal = False
                ratio = (h[j, j] - h[i, i]) / (2 * h[i, j])
                tangent = math.copysign(1.0, ratio) / (abs(ratio) + math.sqrt(1 + ratio * ratio))
                cosine = 1 / math.sqrt(1 + tangent * tangent)
                low, high = h[i, i] - tangent * h[i, j], h[j, j] + tangent * h[i, j]
                for rows in (h, turned, t.axes, t.duals):
                    _turn(rows, i, j, cosine, tangent * cosine)
                for d in range(n):
                    h[d, i] = h[i, d]
                    h[d, j] = h[j, d]
                h[i, i] = low
                h[j, j] = high
                h[i, j] = h[j, i] = 0.0
        if is_diagonal:
            break


@helper
def _shifted_step(t: Region, shift: float) -> float:
    """Newton's step with ``shift`` added to each curvature. Return its length."""
    for d in range(len(t.centre)):
        t.inverse_curvatures[d] = 1 / (t.hessian[d, d] + shift)
        t.z_step[d] = -t.slopes[d] * t.inverse_curvatures[d]
    return math.sqrt(dot(t.z_step, t.z_step))


@helper
def _keep_in_box(t: Region) -> bool:
    """Push the step back from the walls at the least cost (Hildreth, 1957). Say if it was out."""
    n, was_out = len(t.centre), False
    fill(t.pushes, 0.0)
    for _ in range(_PASSES):
        is_inside = True
        for d in range(n):
            offset = give = 0.0
            for k in range(n):
                offset += t.z_step[k] * t.axes[k, d]
                give += t.inverse_curvatures[k] * t.axes[k, d] * t.axes[k, d]
            free = offset - give * t.pushes[d]
            held = min(max(free, -t.centre[d] / t.radius), (1 - t.centre[d]) / t.radius)
            if abs(held - offset) > 1e-9 * (abs(held) + abs(offset)):
                is_inside, was_out = False, True
                t.pushes[d] += (held - offset) / give
                for k in range(n):
                    t.z_step[k] += (held - offset) / give * t.inverse_curvatures[k] * t.axes[k, d]
        if is_inside:
            break
    return was_out


@helper
def find_step(t: Region, reach: float) -> None:
    """Minimise the model within the box and |z| ≤ ``reach``. The Hessian must be diagonal."""
    n, lowest = len(t.centre), 0.0
    for d in range(n):
        lowest = min(lowest, t.hessian[d, d])
    extra = math.sqrt(dot(t.slopes, t.slopes)) / reach + 1e-300  # so much more is always enough
    least = 1e-6 * extra
    for _ in range(14):  # bisection, on a log scale
        middle = math.sqrt(extra) * math.sqrt(least)
        if _shifted_step(t, middle - lowest) > reach:
            least = middle
        else:
            extra = middle
    for _ in range(5):  # what the walls cut from the step is given to the other directions
        _shifted_step(t, extra - lowest)
        if not _keep_in_box(t) or dot(t.z_step, t.z_step) > 0.25 * reach * reach:
            break
        extra /= 3
    length = math.sqrt(dot(t.z_step, t.z_step))
    scale(t.z_step, min(1.0, 1.5 * reach / length), n)


@helper
def predicted_gain(t: Region) -> float:
    """By how much the model falls along the step."""
    gain = 0.0
    for d in range(len(t.centre)):
        gain -= t.z_step[d] * (t.slopes[d] + t.hessian[d, d] * t.z_step[d] / 2)
    return gain


@helper
def end_of_step(t: Region, point: Vector) -> None:
    """Write the point that the step leads to."""
    for d in range(len(point)):
        point[d] = t.centre[d]
    for k in range(len(point)):
        add(point, t.radius * t.z_step[k], t.axes[k], len(point))


@helper
def reshape(t: Region) -> None:
    """Shorten the axes along which the model curves most, and lengthen the others."""
    n, logs = len(t.centre), t.inverse_curvatures
    floor, mean = _DAMPING * math.sqrt(dot(t.slopes, t.slopes)), 0.0
    for d in range(n):
        floor += _FLATTEST * abs(t.hessian[d, d]) / n
    if not 0 < floor < math.inf:
        return
    for d in range(n):
        logs[d] = math.log(max(t.hessian[d, d], -2 * t.hessian[d, d]) + floor)
        mean += logs[d] / n
    for d in range(n):
        length = t.radius * math.sqrt(dot(t.axes[d], t.axes[d]))
        factor = min(math.exp(-_RATE * (logs[d] - mean) / 2), max(1.0, 2 / length))
        scale(t.axes[d], factor, n)
        scale(t.duals[d], 1 / factor, n)
