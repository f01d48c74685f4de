"""The matrix functions of Berkolaiko and Parulekar's numerical experiments."""

import numpy as np
from numpy import cos, exp, sin


def several_cones(point):
    x, y = point
    off = 2 - 3 * sin(y - x)
    return np.array([[cos(y) * sin(x), off], [off, 2 * cos(y) - sin(x)]])


def real_4x4(point):
    x, y = point
    matrix = np.diag([2 * cos(x), 0.5 + cos(y), 1, 1])
    matrix[3, :] = matrix[:, 3] = 1
    return matrix


def complex_10x10(point):
    x, y, z = point
    upper = np.zeros((10, 10), complex)
    for bond in (0, 1), (1, 3), (2, 3), (3, 4), (4, 5), (4, 6), (6, 7), (6, 8), (8, 9):
        upper[bond] = 1
    upper[1, 2], upper[7, 8], upper[0, 9] = exp(1j * x), exp(1j * y), z
    return upper + upper.conj().T + np.diag([1, 3, 2, 3, 3, 3, 3, 2, 3, 1])


def avoided(epsilon):
    def matrix(point):
        x, y = point
        return np.array([[x + 3 * sin(y), y + 1j * epsilon], [y - 1j * epsilon, -x - x**2]])

    return matrix


def merging(p):
    def matrix(point):
        bond = -1 - exp(1j * point[0]) / 2 - p * exp(1j * point[1])
        return np.array([[0, bond], [bond.conjugate(), 0]])

    return matrix


def triple(point):
    v, w, x, y, z = point
    upper = np.zeros((3, 3))
    upper[0, 1], upper[0, 2], upper[1, 2] = 2 * x + y + 2 * z, x + x * z + y, 2 * v - w + z
    return upper + upper.T + np.diag([1 + v + w + x - 3 * y - z, 1 + x + y * z, 1 + v * w])
