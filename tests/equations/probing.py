"""Read a side's state and count its conditions, through a law that is stated as a user would."""

import numpy as np

import dolfinx_repod as repod
from dolfinx_repod.symbolic.formula import jacobian
from dolfinx_repod.symbolic.tape import evaluate

NORMAL, TANGENT = np.array([0.6, 0.8]), np.array([-0.8, 0.6])


def turn(outward, along=0.0):
    return tuple(outward * NORMAL + along * TANGENT)


class Probe:
    """The right side of a tilted square, whose outward normal is `NORMAL`."""

    def __init__(self, equations, side, guess, **more):
        self.law = repod.SteadyLaw(
            fields=equations.fields,
            shape=lambda a, b, mu: (0.6 * a - 0.8 * b, 0.8 * a + 0.6 * b),
            parameters={"idle": (0, 1)},
            flux=equations.flux,
            left="open",
            bottom="open",
            top="open",
            right=side,
            guess=lambda x, y, mu: guess,
            derived=equations.derived,
            **more,
        )._statement

    def read(self, formulas, u):
        values = self.law.inputs(np.array([[1.0, 0.5]]), np.zeros((1, 1)), np.array([u], float))
        return evaluate(formulas, values)[:, 0]

    def __call__(self, u):
        return self.read(self.law.sides["right"], u)

    def derived(self, name, u):
        return self.read([self.law.problem.derived[name]], u)[0]

    def flux(self, u):
        return NORMAL @ self.read(self.law.fluxes, u).reshape(2, -1)

    def slopes(self, u):
        return self.read(jacobian(self.law.sides["right"], self.law.state), u).reshape(len(u), -1)

    def waves(self, u):
        matrices = self.read(jacobian(self.law.fluxes, self.law.state), u).reshape(2, len(u), -1)
        return np.tensordot(NORMAL, matrices, 1)

    def count_conditions(self, u):
        return np.linalg.matrix_rank(np.eye(len(u)) - self.slopes(u), tol=1e-8)

    def count_incoming(self, u):
        return np.sum(np.linalg.eigvals(self.waves(u)).real < -1e-6)

    def measure_largest_step(self, states):
        return np.abs(np.diff([self(u) for u in states], axis=0)).max()
