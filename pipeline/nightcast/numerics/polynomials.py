"""Where the roots of a lag polynomial 1 + c[0] z + c[1] z^2 + ... lie."""

import math

from nightcast.numerics.jit import Floats, routine, stack_floats


@routine
def roots_beyond(coefficients: Floats, sign: float, radius: float) -> bool:
    """Whether 1 + sign (c[0] z + ...) has all its roots beyond a radius (Levinson step-down)."""
    scaled = stack_floats(coefficients.size + 1)
    power = sign
    for j in range(coefficients.size):
        power *= radius
        scaled[j + 1] = power * coefficients[j]
    for degree in range(coefficients.size, 0, -1):
        reflection = scaled[degree]
        if not abs(reflection) < 1.0:
            return False
        shrink = 1.0 / (1.0 - reflection * reflection)
        for j in range(1, degree // 2 + 1):
            low, high = scaled[j], scaled[degree - j]
            scaled[j] = (low - reflection * high) * shrink
            scaled[degree - j] = (high - reflection * low) * shrink
    return True


@routine
def reflect_roots(coefficients: Floats, sign: float) -> None:
    """Invert each root inside the unit circle. The autocorrelations do not change."""
    if roots_beyond(coefficients, sign, 1.0):
        return
    degree = coefficients.size
    real, imaginary = stack_floats(degree), stack_floats(degree)
    _inverse_roots(coefficients, sign, real, imaginary)
    product_real, product_imaginary = stack_floats(degree + 1), stack_floats(degree + 1)
    product_real[0] = 1.0
    for i in range(degree):
        shrink = 1.0 / max(real[i] ** 2 + imaginary[i] ** 2, 1.0)
        a, b = real[i] * shrink, imaginary[i] * shrink
        for j in range(i + 1, 0, -1):
            product_real[j] -= a * product_real[j - 1] - b * product_imaginary[j - 1]
            product_imaginary[j] -= a * product_imaginary[j - 1] + b * product_real[j - 1]
    for j in range(degree):
        coefficients[j] = sign * product_real[j + 1]


@routine
def _inverse_roots(coefficients: Floats, sign: float, real: Floats, imaginary: Floats) -> None:
    """Durand-Kerner iteration on the reversed polynomial."""
    degree = coefficients.size
    for i in range(degree):
        angle = 0.4 + 2.0 * math.pi * i / degree
        real[i], imaginary[i] = 0.9 * math.cos(angle), 0.9 * math.sin(angle)
    for _ in range(200):
        moved = 0.0
        for i in range(degree):
            x, y = real[i], imaginary[i]
            a, b, c, d = 1.0, 0.0, 1.0, 0.0  # the value a + bi, over the product of gaps c + di
            for j in range(degree):
                a, b = a * x - b * y + sign * coefficients[j], a * y + b * x
                if j != i:
                    u, v = x - real[j], y - imaginary[j]
                    c, d = c * u - d * v, c * v + d * u
            norm = 1.0 / (c * c + d * d)
            real[i] -= (a * c + b * d) * norm
            imaginary[i] -= (b * c - a * d) * norm
            moved += (a * a + b * b) * norm
        if not moved > 1e-20:
            break
